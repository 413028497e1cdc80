"""An answer away from Newton's own path must be right in every row, not only in the norm."""

from __future__ import annotations

import math
from collections.abc import Callable

from .linear import Request
from .parts import Part, Shared
from .path import Known

#: A further step asks this of its linear solve.
_FURTHER_FALL = 1e-2
#: Further steps on the stored Jacobian, and then as many on new ones.
_STEPS = 3


class Confirmation(Part):
    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        #: The path's count of moves when it was last examined, and the result.
        self._verdict = -1, False
        #: The program's test has passed, and the answer is not good enough.
        self.was_refused = False

    def is_granted(self) -> bool:
        self.was_refused = not self.holds()
        return not self.was_refused

    def holds(self) -> bool:
        if not self._path.needs_confirmation:
            return True
        if self._verdict[0] != self._path.moves:
            self._verdict = self._path.moves, self._examine()
        return self._verdict[1]

    def secure(self, update_jacobian: Callable[[], None]) -> bool:
        """By further steps if need be. Any on a new Jacobian shows that the savings have lost."""
        jacobian, self.was_refused = self._jacobian, False
        for count in range(0 if jacobian.checks_steps or jacobian.needs_own_ksp else _STEPS):
            if self.holds():
                break
            self._linear.follow(self._path.now)
            if not self._step(by_programs_ksp=count > 0 and not jacobian.is_direct):
                break
        if self.holds():
            return True
        self._guard.withdraw(self._path.savings)
        for _ in range(_STEPS):
            update_jacobian()
            if not self._step(by_programs_ksp=True):
                break
            if self.holds():
                return True
        return False

    def _examine(self) -> bool:
        system, path, weights = self._system, self._path, self._weights
        now, before, rest = path.now, path.new, path.rest
        if weights.is_solved(now.f, path.first, now, rest if path.known is Known.ERROR else None):
            return True
        if path.known is not Known.NEWTONS_SOLVE or not self._jacobian.can_multiply:
            return False
        # What the program's own KSP leaves, Newton's method leaves too.
        self._jacobian.multiply(path.step, rest)
        rest.aypx(-1, before.f)
        if system.norm(rest) > max(_FURTHER_FALL, system.tolerances.ksp_rtol) * before.norm:
            return False
        rest.aypx(-1, now.f)
        return weights.is_solved(rest, path.first, now)

    def _step(self, by_programs_ksp: bool) -> bool:
        """A full step where checks allow, since a line search sees only the heavy rows."""
        system, jacobian, path = self._system, self._jacobian, self._path
        system.counts.update(("steps", "steps to confirm"))
        system.follow_newton(False)
        path.known = Known.NOTHING
        if not self._solves(by_programs_ksp) or (length := system.norm(path.step)) == math.inf:
            return False
        if not jacobian.checks_steps:
            path.try_step()
        elif not jacobian.search(path.now, path.step, path.new):
            return False
        if not path.new.norm < max(path.first.norm, 2 * path.now.norm):
            return False
        path.rest.axpy(-1, path.new.f)
        path.advance(length, [], Known.NEWTONS_SOLVE if by_programs_ksp else Known.ERROR)
        return True

    def _solves(self, by_programs_ksp: bool) -> bool:
        now, step, rest = self._path.now, self._path.step, self._path.rest
        now.f.copy(rest)
        if by_programs_ksp:
            self._linear.rebuild_pc()
            return self._jacobian.solve(now.f, step) > 0
        step.set(0)
        self._jacobian.make_consistent(rest)
        wanted = _FURTHER_FALL * now.norm
        return self._linear.solve(rest, step, Request(wanted, in_all=wanted)) < math.inf
