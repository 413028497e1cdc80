"""Steps on the residual itself, within rounds, for a weak preconditioner and a cheap residual.

They keep one history through all of the nonlinearity, where each linear solve would begin anew.
"""

from __future__ import annotations

import contextlib

from .._jacobian import Jacobian
from .._system import Breakdown, Point, System
from . import constants as c
from . import probes
from .anderson import Cycles, Track
from .prices import prices_of
from .stepper import Stepper


def is_cheaper(system: System, jacobian: Jacobian, last_misfit: float | None) -> bool:
    prices = prices_of(jacobian.operations)
    return (
        prices.residual < c.RESIDUAL_WORTH_KRYLOV_STEPS * prices.krylov_step
        and (last_misfit or 0) < c.FAR
        and system.residuals_left() > c.RESIDUALS_FOR_AN_EXCURSION
        and not jacobian.is_lagged()
        and not jacobian.ksp_is_short
    )


class Excursion:
    def __init__(self, system: System, stepper: Stepper, depth: int) -> None:
        self._system, self._stepper = system, stepper
        stepper.linear.release()
        self._mark = system.mark()
        self._start: Point = system.point().assign(stepper.now)
        self._has_been_checked = False
        stepper.new.u.waxpy(-1, stepper.spare.u, stepper.now.u)  # what GMRES has found
        if stepper.evaluate_new() < stepper.now.norm:
            stepper.accept(0.0)
        self._track = Track(system, stepper.now, stepper.new)
        self._iterates = Cycles(system, self._track, depth, None).run()

    def advance(self, goal: float) -> bool:
        """Step until ‖f‖ is at the goal. False where they have ended short of it, for good."""
        system, stepper, start = self._system, self._stepper, self._start
        track, arrival = self._track, None
        with contextlib.suppress(Breakdown):
            arrival = next((p for p in self._iterates if self._has_arrived(p, goal)), None)
        if not (has_arrived := arrival is not None):
            track.return_to_best()
        # Within a cycle, the newest point is not yet the track's own.
        stepper.now = arrival or track.now
        stepper.new = track.now if stepper.now is track.new else track.new
        if not self._has_been_checked:
            self._has_been_checked = True
            if stepper.now.norm >= start.norm or probes.crosses_fold(
                system, start, stepper.now, stepper.spare
            ):
                stepper.now.assign(start)
                has_arrived = False
        stepper.spare.u.waxpy(-1, start.u, stepper.now.u)
        stepper.goals.note_step(system.norm(stepper.spare.u), start.norm)
        start.assign(stepper.now)
        if not has_arrived:
            stepper.now.z = stepper.new.z = None
            system.release(self._mark)
        return has_arrived

    def _has_arrived(self, point: Point, goal: float) -> bool:
        self._system.counts["steps"] += 1
        return point.norm <= goal or self._system.residuals_left() <= 0
