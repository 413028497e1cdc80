"""A linear solve that goes only as far as the step is expected to need."""

from __future__ import annotations

import math

from . import residual_steps
from .forcing import Goals, linear_goal
from .guard import Saving
from .linear import Request
from .parts import Part, Shared
from .reuse import FAR


class InexactSolves(Part):
    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        #: Whether one may give way to steps on the residual: once in a solve.
        is_allowed = shared.guard.allows(Saving.RESIDUAL_STEPS)
        self._may_descend = is_allowed and not shared.jacobian.checks_steps

    @property
    def has_given_up(self) -> bool:
        """In the last one. `descend` goes on from what it has found."""
        return self._linear.has_given_up

    def solve(
        self, goals: Goals, error: float, is_fresh: bool, is_counted: bool, is_loose: bool
    ) -> float:
        """Add J⁻¹`rest` to `step`, for this linearization error. Gives the length of the step,
        which is infinite if it is of no use.
        """
        system, jacobian, path, costs = self._system, self._jacobian, self._path, self._costs
        wanted = system.tolerances.ksp_rtol * path.now.norm
        if is_loose:
            cheap_digits = costs.residual / (costs.krylov_step * self._memory.pc.steps_a_digit)
            wanted = linear_goal(path.now.norm, error, goals.round, cheap_digits, is_counted)
        is_reused = not jacobian.checks_steps and self._guard.is_open(Saving.OLD_JACOBIAN)
        is_last = is_fresh and not is_reused
        request = Request(
            wanted,
            in_all=wanted if is_last or error > FAR else goals.solve,
            is_last=is_last,
            may_rebuild=is_fresh,
            may_give_up=error < FAR and self._would_descend(),
        )
        system.counts["steps"] += 1
        system.follow_newton(False)
        jacobian.make_consistent(path.rest)
        left = self._linear.solve(path.rest, path.step, request)
        return system.norm(path.step) if left <= max(wanted, FAR * path.now.norm) else math.inf

    def _would_descend(self) -> bool:
        return self._may_descend and residual_steps.are_cheaper(self._system, self._jacobian)

    def descend(self, goals: Goals) -> None:
        self._may_descend = False
        residual_steps.descend(self._shared, goals.solve)
