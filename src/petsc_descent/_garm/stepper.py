"""One step on the stored Jacobian, and what it teaches."""

from __future__ import annotations

import math

from .._jacobian import Jacobian
from .._methods.rounding import could_be_noise, noise_level
from .._petsc import calls
from .._system import Breakdown, Point, System
from . import constants as c
from . import probes
from .fallback import Trouble
from .goals import Goals
from .linear import LinearSolver
from .memory import Memory
from .prices import Prices, prices_of


class Stepper:
    """It holds the iterate, `now`."""

    def __init__(
        self, system: System, jacobian: Jacobian, memory: Memory, now: Point, depth: int
    ) -> None:
        self._system, self._jacobian, self._memory = system, jacobian, memory
        self.now, self.new = now, system.point()
        #: Between steps, spare. In one, d and the rest f − Jd.
        self.spare = system.point()
        self.goals = Goals(system.tolerances, now.norm, memory.noise)
        self.linear = LinearSolver(system, jacobian, memory.pc, depth)
        #: Each step must be as good as Newton's, and go through the line search.
        self.is_checked = False
        self.was_refused = False
        self._safe_length = 0.0
        self.steps_at_rounding = 0

    def evaluate_new(self) -> float:
        self._system.evaluate(self.new)
        self.new.norm = self._system.norm(self.new.f)
        return self.new.norm

    def accept(self, length: float) -> None:
        self.goals.note_step(length, self.now.norm)
        self.now, self.new = self.new, self.now

    def stays_on_branch(self, length: float, misfit: float = 0.0) -> bool:
        """Of a move to `new` on old information. Near a root, each is shorter than the last."""
        if length < self._safe_length or self._memory.past.vouches_for(length, self.goals.size):
            return True
        if length > c.FAR * self.goals.size > 0 and misfit > calls.scaled(c.LINEAR_STEP):
            return False  # a rough residual can hide where so long a step has gone
        return probes.heads_for_root(self._system, self.now, self.new, self.spare)

    def renew(self) -> None:
        jacobian, memory = self._jacobian, self._memory
        try:
            has_changed = jacobian.renew(self.now)
        except Breakdown:
            if not self._system.is_exploring:
                raise
            raise Trouble(is_lost=True) from None
        memory.jacobian.renewed()
        self.linear.forget()
        if has_changed and not memory.misfits.defect:
            memory.secants.clear()
        operations = jacobian.operations
        if jacobian.is_lagged():
            memory.pc.is_due = False
        elif memory.pc.wants_rebuild(prices_of(operations), operations.is_factorization):
            self.linear.rebuild_pc()

    def find(self, fresh: bool, may_leave: bool) -> bool:
        """Solve for d. False where that is slow, if the caller has another way."""
        system, jacobian, memory, now = self._system, self._jacobian, self._memory, self.now
        step, rest = self.spare.u, self.spare.f
        if jacobian.follows_point and not fresh:
            jacobian.follow(now)
            self.linear.forget()
        now.f.copy(rest)
        step.set(0)
        if memory.secants.count and not self.is_checked:
            weights = memory.secants.fit(system, now.f)
            memory.secants.add_steps(weights, step)
            memory.secants.add_changes(-weights, rest)
        jacobian.make_consistent(rest)

        misfit = memory.misfits.if_fresh() if fresh else memory.misfits.if_stale()
        wanted = self._wanted(misfit, prices_of(jacobian.operations))
        self._loosest = max(wanted, c.FAR * now.norm)
        in_all = self.goals.solve if misfit < c.LASTING_MISFIT or not fresh else wanted
        self._unsolved = self.linear.solve(rest, step, wanted, in_all, fresh)
        if self.linear.is_slow:
            if may_leave and self.linear.crawls:
                return False
            self._unsolved = self.linear.finish(rest, step, self._unsolved, wanted, self.new)
        return True

    def _wanted(self, misfit: float, prices: Prices) -> float:
        if self.is_checked:
            return self.goals.of_checked_solve(self.now.norm, misfit)
        affordable = prices.residual / (prices.krylov_step * self._memory.pc.steps_a_digit)
        return self.goals.of_linear_solve(self.now.norm, misfit, affordable)

    def take(self, fresh: bool) -> None:
        """Try u − d. A step on an old J may be refused; one on a new J must not fail."""
        system, now, new = self._system, self.now, self.new
        step, rest = self.spare.u, self.spare.f
        system.counts["steps"] += 1
        length = system.norm(step)
        if not (self._unsolved <= self._loosest and length < math.inf):
            if fresh:
                raise Trouble
            self.was_refused = self._memory.pc.is_due = True
            return
        if fresh:
            taken = self._jacobian.search(now, step, new) and new.norm != now.norm
            taken = taken and new.norm <= system.highest_norm
        else:
            new.u.waxpy(-1, step, now.u)
            highest = 1 if self._memory.misfits.defect else c.CONTRACTION
            taken = self.evaluate_new() < highest * now.norm
        rest.axpy(-1, new.f)
        misfit = system.norm(rest) / now.norm
        if misfit > c.NOISY_MISFIT and self._has_met_rounding(length, fresh):
            return
        if fresh and not taken:
            raise Trouble
        taken = taken and (fresh or self.stays_on_branch(length, misfit))
        self._learn(misfit, length, fresh, taken)
        self.was_refused = not taken
        system.counts["steps refused"] += not taken
        if taken:
            self._safe_length = length * c.FAR if fresh or self._safe_length else 0.0
            self.accept(length)

    def _learn(self, misfit: float, length: float, fresh: bool, taken: bool) -> None:
        system, jacobian, memory, now = self._system, self._jacobian, self._memory, self.now
        misfits, prices = memory.misfits, prices_of(jacobian.operations)
        if fresh and not self.is_checked and misfits.doubts_jacobian(misfit, prices):
            misfits.defect = probes.defect(system, jacobian, now, self.new, self.spare)
        misfits.record(misfit, length, self.new.norm / now.norm, fresh, taken)
        memory.jacobian.charge(misfit, prices)
        if fresh:
            self.goals.note_newton_step(now.norm, misfit)
            if self.goals.is_at_start:
                memory.past.newtons_rise = self.new.norm / now.norm
        is_last = self.new.norm <= self.goals.solve
        if taken and misfit < 1 + misfits.defect and not is_last:
            memory.secants.add(system, now, self.new)

    def _has_met_rounding(self, length: float, fresh: bool) -> bool:
        """An old J that is far too stiff also gives a tiny step that gains nothing."""
        memory, now = self._memory, self.now
        if not could_be_noise(length, self.goals.size):
            return False
        is_expected = (fresh or now.norm <= memory.noise) and self.goals.is_trusted(now.norm)
        if is_expected:
            memory.noise = max(memory.noise, now.norm)
        elif not self.steps_at_rounding:
            memory.noise = noise_level(self._system, now, self.spare)
            if now.norm > memory.noise:
                return False
        self.steps_at_rounding += 1
        if self.steps_at_rounding > c.STEPS_AT_ROUNDING:
            raise Trouble(is_at_rounding=True)
        if self.new.norm < c.NEWTONS_SLACK * now.norm:
            self.accept(0.0)
        self.goals.note_rounding(length)
        return True
