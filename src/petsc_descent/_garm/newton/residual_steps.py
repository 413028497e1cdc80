"""Steps on the residual itself, for a weak preconditioner and a cheap residual.

They keep one history through all of the nonlinearity, where each linear solve would begin anew.
"""

from __future__ import annotations

import itertools
from contextlib import closing, suppress

from ..._jacobian import Jacobian
from ..._system import Breakdown, Point, System
from ..anderson import Cycles, Track
from ..costs import costs_of
from .branch import crosses_fold
from .guard import Saving
from .parts import Shared
from .path import Known

#: They are fewer than Krylov steps by half or more, so a residual may cost this many of those.
_WORTH_KRYLOV_STEPS = 2.0
#: A program that allows fewer evaluations than this has set its limit for Newton's method.
_FEWEST_RESIDUALS = 20_000


def are_cheaper(system: System, jacobian: Jacobian) -> bool:
    costs = costs_of(jacobian.operations)
    return (
        costs.residual < _WORTH_KRYLOV_STEPS * costs.krylov_step
        and not jacobian.ksp_is_short
        and system.residuals_left() > _FEWEST_RESIDUALS
        and not jacobian.is_lagged()
        and system.bounds is None
    )


def descend(shared: Shared, goal: float) -> None:
    """From the step that GCR has found so far, until ‖f‖ is at the goal or they stagnate."""
    system, path = shared.system, shared.path
    shared.linear.release()
    start = path.checkpoint()
    if path.try_step() < path.now.norm:
        path.advance(0.0, [])
    path.leave_newtons()
    reached, other = _run(shared, goal)
    path.now, path.new = other, reached
    path.step.waxpy(-1, start.point.u, reached.u)
    path.advance(system.norm(path.step), [Saving.RESIDUAL_STEPS], Known.NOTHING)
    is_sound = (
        reached.norm < start.point.norm
        and shared.weights.is_progress(reached.f, 1.0, start.point, reached)
        and not crosses_fold(system, start.point, reached, path.spare)
    )
    shared.guard.judge([Saving.RESIDUAL_STEPS], is_sound)
    if not is_sound:
        path.return_to(start)


def _run(shared: Shared, goal: float) -> tuple[Point, Point]:
    """The two points, with the one that it has reached first."""
    system, now, new = shared.system, shared.path.now, shared.path.new
    reached = now
    with system.scratch("DescentLongSolve"), suppress(Breakdown):
        track, arrival = Track(system, now, new), None
        with (
            closing(Cycles(system, track, shared.depth, None).run()) as iterates,
            suppress(Breakdown),
        ):
            for point in itertools.islice(iterates, shared.jacobian.most_krylov_steps):
                system.counts["steps"] += 1
                if point.norm <= goal or system.residuals_left() <= 0:
                    arrival = point
                    break
        if arrival is None:
            track.return_to_best()
        reached = arrival or track.now  # within a cycle, the newest point is not the track's own
    now.z = new.z = None
    return reached, new if reached is now else now
