"""Steps on the residual itself, reported as rounds."""

from __future__ import annotations

from contextlib import closing

from .._methods.base import Iterates
from .._system import System
from . import constants as c


def in_rounds(system: System, steps: Iterates) -> Iterates:
    """The first point, then those that have gained what a linear solve of Newton's would."""
    tolerances = system.tolerances
    with closing(steps):
        point = next(steps)
        target = tolerances.target(point.norm)
        while True:
            yield point
            goal = point.norm * min(tolerances.ksp_rtol, c.FAR)
            goal = max(goal, target) if point.norm > target else goal
            while True:
                point = next(steps)
                system.counts["steps"] += 1
                if point.norm <= goal or system.residuals_left() <= 0:
                    break
