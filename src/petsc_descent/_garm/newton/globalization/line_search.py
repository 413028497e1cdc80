"""Newton's own step, by the program's KSP and line search."""

from __future__ import annotations

import math

from ...._jacobian import Jacobian
from ...._petsc import PETSc
from ...._system import Breakdown, Failure, System
from ..path import Known, Path
from ..singularity import note_singularity


def newton_step(system: System, jacobian: Jacobian, path: Path, is_solved: bool) -> None:
    """J must be new, and so must M unless the step `is_solved` for already.

    It raises `Breakdown` where Newton's method would fail.
    """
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
    residuals = system.residuals_taken()
    has_moved = jacobian.search(now, step, new)
    path.newtons_residuals += (system.residuals_taken() - residuals) * path.is_newtons
    if has_moved:
        if reason < 0:
            if new.norm > now.norm / 2:
                raise Breakdown(Failure.LINEAR_SOLVE, "the linear solve did not converge")
            path.is_past_failure |= path.is_newtons
            length = max(length, system.norm(now.u))  # such a step says nothing about the error
    elif reason > 0 and length <= system.tolerances.stol * system.norm(now.u):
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
