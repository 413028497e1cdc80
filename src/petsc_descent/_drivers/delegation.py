"""A long sequence of solves too short to repay Python's overhead goes to PETSc's own Newton."""

from __future__ import annotations

from .._petsc import PETSc, hidden

#: In nanoseconds by the estimates of costs: about what the interpreter adds to a solve.
_SHORT = 5e5
#: A program that checks each step gains so little that this many times more is still short.
_WITH_CHECKS = 10
#: The overhead of fewer solves is lost in the time that it takes to start the interpreter.
_SOLVES = 50


class Delegation:
    def __init__(self) -> None:
        self._short_solves = 0

    @property
    def is_due(self) -> bool:
        return self._short_solves >= _SOLVES and hidden.newtons_solve() is not None

    def note(self, nanoseconds: float, checks_steps: bool) -> None:
        """What Newton's method would have taken for the last solve."""
        is_short = nanoseconds < _SHORT * (_WITH_CHECKS if checks_steps else 1)
        self._short_solves = self._short_solves + 1 if is_short else 0

    def stop(self) -> None:
        self._short_solves = 0

    def solve(self, snes: PETSc.SNES, limit: int) -> int:
        """With this limit on iterations. Gives the reason."""
        solve, programs_limit = hidden.newtons_solve(), snes.max_it
        assert solve is not None
        snes.max_it = limit
        try:
            if code := solve(snes.handle):
                raise PETSc.Error(code)
        finally:
            snes.max_it = programs_limit
        return snes.getConvergedReason()
