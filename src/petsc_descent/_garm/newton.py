"""Newton's own steps, so that GARM solves whatever Newton's method solves."""

from __future__ import annotations

import math

from .._jacobian import Jacobian
from .._petsc import PETSc
from .._system import Breakdown, Failure, Point, System


def newton_step(
    system: System, jacobian: Jacobian, now: Point, new: Point, step: PETSc.Vec
) -> Breakdown | None:
    """Put the next iterate in `new`, by the program's Jacobian, KSP and line search."""
    system.counts["Newton steps"] += 1
    try:
        jacobian.renew(now)
    except Breakdown as breakdown:
        return breakdown.with_traceback(None)
    if not jacobian.is_lagged():
        jacobian.build_pc()
    reason = jacobian.solve(now.f, step)
    length = system.norm(step)
    if length == math.inf or reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
        return Breakdown(Failure.PRECONDITIONER, "the preconditioner gave NaN or infinity")
    if not length:  # which would pass for convergence
        jacobian.precondition(now.f, new.u)
        if not 0 < system.norm(new.u) < math.inf:
            return Breakdown(Failure.PRECONDITIONER, "the preconditioner is singular")
    size = system.norm(now.u)
    if jacobian.search(now, step, new):
        # A linear solve that gave up says nothing about the error.
        new.error = max(size, length) if reason < 0 else length
        return None
    if reason > 0 and length <= system.tolerances.stol * size:
        # Rounding may hide what so short a step gains. It still measures the error.
        new.assign(now)
        new.error = length
        return None
    if new.norm == math.inf:
        return Breakdown(Failure.NOT_FINITE, "the residual is NaN or infinite after the step")
    return Breakdown(
        Failure.STALLED,
        "the line search found no lower residual: this is the level of rounding, a local "
        "minimum or a wrong Jacobian; try a looser tolerance or another initial guess",
    )


def replay(
    system: System, jacobian: Jacobian, now: Point, new: Point, step: PETSc.Vec, count: int
) -> Breakdown | None:
    """Bring `now` from the first guess to where Newton's method is after `count` iterations."""
    system.counts["returns to the first guess"] += 1
    tolerances = system.tolerances
    target, highest = tolerances.target(now.norm), system.highest_norm
    for _ in range(count):
        if failure := newton_step(system, jacobian, now, new, step):
            return failure
        now.assign(new)
        is_short = (now.error or 0) < tolerances.stol * system.norm(now.u)
        if is_short or not target < now.norm <= highest:
            break
    return None
