"""How well the stored Jacobian will foretell the next residual.

A step's misfit is ‖f(u − d) − (f(u) − Jd)‖/‖f(u)‖: what it would leave if it were solved exactly.
"""

from __future__ import annotations

import math

from . import constants as c
from .prices import Prices


def digits(ratio: float) -> float:
    return -math.log10(max(ratio, 1e-300))


class Misfits:
    """A new J's misfit is its `defect`, plus a curvature times the length of the step."""

    def __init__(self) -> None:
        self.defect = 0.0
        self._curvature: float | None = None
        self._at_first_step = c.FIRST_MISFIT
        self.begin_solve(0.0)

    def begin_solve(self, reach: float) -> None:
        #: A forecast of the next step's length.
        self.reach = reach
        #: Of the last step in this solve.
        self.last: float | None = None
        self._last_was_fresh = self._defect_is_checked = False
        self._last_fresh = math.inf
        self._far = c.FAR
        self._distance: float | None = None  # from where J was formed, if in this solve

    def if_fresh(self) -> float:
        if self._curvature is None:
            return c.FIRST_MISFIT
        return self.defect + self._curvature * self.reach

    def if_stale(self) -> float:
        if self.last is None:
            return self._at_first_step
        growth = (c.SECOND_STEP_MISFIT - 1) * self._last_was_fresh
        return self.last + growth * max(self.last - self.defect, 0)

    def rules_out_stale_step(self) -> bool:
        if self.last is not None:
            return self.if_stale() - self.defect > self._far
        if is_hopeless := self._at_first_step > 1 + self.defect:
            self._at_first_step /= 2  # so that it is tried again, the sooner the closer it came
        return is_hopeless

    def record(self, misfit: float, length: float, fall: float, fresh: bool, taken: bool) -> None:
        if not (fresh or taken):
            self._far = min(self._far, self.if_stale() / 2)
        if fresh:
            self._distance, self._last_fresh = 0.0, misfit
        elif self.last is None:
            self._at_first_step = min(misfit, 1 / c.LEAST_ROUND_GAIN)
        if self._distance is not None and length and taken:
            curvature = max(misfit - self.defect, 0) / (2 * self._distance + length)
            self._curvature = curvature if fresh else max(curvature, self._curvature or 0)
            self._distance += length
        if taken:
            self.reach = length * fall
        self.last, self._last_was_fresh = misfit, fresh

    def doubts_jacobian(self, misfit: float, prices: Prices) -> bool:
        """Once in a solve, where a new J has done hardly better than the one before it."""
        if self._defect_is_checked or misfit < c.NEWTONS_SPEED_UP * self._last_fresh:
            return False
        self._defect_is_checked = True
        return prices.residual < c.PROBE_SHARE * prices.renewal
