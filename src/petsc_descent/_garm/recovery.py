"""A remedy where Newton's own steps fail: steps on the residual, which need no true Jacobian.

They have one budget: the solve may take twice the residuals of Newton's own steps. Each halving of
the least residual so far grants half of that again.
"""

from __future__ import annotations

from contextlib import closing
from typing import TYPE_CHECKING

from .._jacobian import Jacobian
from .._methods.base import Iterates
from .._system import Breakdown, Failure, System
from .anderson import steps
from .weights import Weights

if TYPE_CHECKING:
    from .newton.path import Path

#: The fall that grants the budget again.
_GAIN = 0.5
#: The least budget where not even Newton's first step succeeds, as with a wrong Jacobian.
_IF_NO_STEP_SUCCEEDED = 100


def recover(
    system: System,
    jacobian: Jacobian,
    weights: Weights,
    path: Path,
    failure: Breakdown,
    depth: int,
) -> Iterates:
    """It yields only the answer, and otherwise ends or raises `Breakdown`."""
    first = path.first
    if not _may_help(jacobian, failure):
        return
    system.counts["recoveries"] = 1
    budget, lowest = path.newtons_residuals, min(path.now.norm, first.norm)
    tolerances = system.tolerances
    if path.is_at_start:
        budget = max(budget, _IF_NO_STEP_SUCCEEDED)
    deadline, goal = 2 * budget, tolerances.target(first.norm)
    if not tolerances.rtol:  # the program tests the step, so rounds must come
        goal = max(goal, tolerances.ksp_rtol * first.norm)
    system.follow_newton(False)
    path.now.assign(first)
    for point in (path.now, path.new):
        point.confirm = point.appeal = point.step = None
    if not (path.is_at_start and jacobian.pc_is_current):
        system.rebuild_preconditioner(path.now)
    with closing(steps(system, depth, points=(path.now, path.new))) as iterates:
        for point in iterates:
            system.counts["steps"] += 1
            if point.norm <= goal and weights.is_solved(point.f, first, point):
                point.error = None
                yield point
                goal = tolerances.ksp_rtol * point.norm  # the program's test wants more
            if point.norm < _GAIN * lowest:
                lowest, deadline = point.norm, system.residuals_taken() + budget
            if system.residuals_taken() >= deadline or system.residuals_left() <= 0:
                return


def _may_help(jacobian: Jacobian, failure: Breakdown) -> bool:
    """A shorter time step is a cheaper remedy, and steps on the residual pass no checks."""
    has_better_remedy = jacobian.is_in_time_stepper or jacobian.checks_steps
    has_pc = failure.failure in (Failure.STALLED, Failure.NOT_FINITE, Failure.LINEAR_SOLVE)
    return has_pc and not (has_better_remedy or jacobian.needs_own_ksp)
