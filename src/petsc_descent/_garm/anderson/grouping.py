"""Steps on the residual itself, reported as rounds."""

from __future__ import annotations

from contextlib import closing

from ..._methods.base import Iterates
from ..._methods.rounding import noise_level
from ..._system import Point, System
from .progress import GOOD_GAIN, PERIOD


def in_rounds(system: System, steps: Iterates) -> Iterates:
    """The first point, then those that have gained what a linear solve of Newton's would."""
    with closing(steps):
        point = next(steps)
        target, watch = system.tolerances.target(point.norm), _RoundingWatch(system, point.norm)
        while True:
            yield point
            goal = point.norm * min(system.tolerances.ksp_rtol, GOOD_GAIN)
            goal = max(goal, target) if point.norm > target else goal
            for point in steps:
                system.counts["steps"] += 1
                if watch.is_at_rounding(point):
                    point.error = 0.0  # nothing is left that the round's step does not show
                    break
                if point.norm <= goal or system.residuals_left() <= 0:
                    break


class _RoundingWatch:
    """It asks for the level of rounding where steps have gained nothing, less and less often."""

    def __init__(self, system: System, norm: float) -> None:
        self._system, self._last_gain = system, norm
        self._level, self._idle_steps, self._patience = 0.0, 0, PERIOD

    def is_at_rounding(self, point: Point) -> bool:
        system = self._system
        self._idle_steps += 1
        if point.norm < GOOD_GAIN * self._last_gain:
            self._last_gain, self._idle_steps = point.norm, 0
        elif self._idle_steps >= self._patience and point.norm > self._level:
            self._patience *= 2
            with system.scratch("DescentEstimate"):
                self._level = noise_level(system, point, system.point())
        return point.norm <= self._level
