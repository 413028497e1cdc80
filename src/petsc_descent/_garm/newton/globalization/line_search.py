"""Newton's own step, by the program's KSP and line search.

Both parts raise `Breakdown` where Newton's method would fail.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...._jacobian import Jacobian
from ...._petsc import PETSc
from ...._system import Breakdown, Failure, System
from ..path import Known, Path
from ..singularity import note_singularity


class Direction(NamedTuple):
    """Of the step in `path.step`."""

    length: float
    #: Whether the linear solve has converged.
    is_accurate: bool
    #: Of the length since Newton's last step in this solve.
    growth: float


def newtons_direction(system: System, jacobian: Jacobian, path: Path, is_solved: bool) -> Direction:
    """J must be new, and so must M unless the step `is_solved` for already."""
    now, new, step = path.now, path.new, path.step
    system.counts["steps"] += 1
    system.counts["Newton steps"] += 1
    system.follow_newton(path.is_newtons)
    reason = 1 if is_solved else jacobian.solve(now.f, step)
    length = system.norm(step)
    if path.is_at_start:
        note_singularity(system, jacobian, now, step, length if reason > 0 else math.inf)
    if length == math.inf or reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
        raise Breakdown(Failure.PRECONDITIONER, "the preconditioner gave NaN or infinity")
    if not length:  # which would pass for convergence
        jacobian.precondition(now.f, new.u)
        if not 0 < system.norm(new.u) < math.inf:
            raise Breakdown(Failure.PRECONDITIONER, "the preconditioner is singular")
    last, path.newtons_length = path.newtons_length, length
    return Direction(length, reason > 0, length / last if last else 1.0)


def programs_search(
    system: System, jacobian: Jacobian, path: Path, direction: Direction, may_pass_failure: bool
) -> None:
    """With `may_pass_failure`, a step that halves ‖f‖ counts though its linear solve has failed."""
    now, new, length = path.now, path.new, direction.length
    if not (direction.is_accurate or may_pass_failure):
        raise _unsolved()
    residuals = system.residuals_taken()
    has_moved = jacobian.search(now, path.step, new)
    path.newtons_residuals += (system.residuals_taken() - residuals) * path.is_newtons
    if has_moved:
        if not direction.is_accurate:
            if new.norm > now.norm / 2:
                raise _unsolved()
            path.is_past_failure |= path.is_newtons
            length = max(length, system.norm(now.u))  # such a step says nothing about the error
    elif direction.is_accurate and length <= system.tolerances.stol * system.norm(now.u):
        new.assign(now)  # rounding may hide what so short a step gains
    elif new.norm == math.inf:
        raise Breakdown(Failure.NOT_FINITE, "the residual is NaN or infinite after the step")
    else:
        raise Breakdown(
            Failure.STALLED,
            "the line search found no lower residual: this is the level of rounding, a local "
            "minimum or a wrong Jacobian; try a looser tolerance or another initial guess",
        )
    path.advance(length, None, Known.NEWTONS_SOLVE)


def _unsolved() -> Breakdown:
    return Breakdown(Failure.LINEAR_SOLVE, "the linear solve did not converge")
