"""Time steps of a given length. PETSc cuts one that fails, and here they grow back."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .options import is_set

# PETSc's cut after a failed solve, and how many of those a step may be below the given length.
_CUT, _MOST_CUTS = 4, 10
_GROWTH = 2


def _equal_step(span: float, longest: float) -> float:
    """Rounding must not add a step."""
    return span / math.ceil(span / longest * (1 - 1e-9))


class FixedSteps:
    def __init__(self, ts: PETSc.TS, dt: float) -> None:
        self._dt = self._usual = dt
        self._is_in_charge = not is_set(ts, "ts_adapt_type|ts_max_(step_)?reject(ions)?")
        self._begun: float | None = None

    def aim_at(self, ts: PETSc.TS, end: float) -> None:
        self._usual, self._begun = _equal_step(end - ts.getTime(), self._dt), None
        ts.setTimeStep(self._usual)

    def _cuts_left(self, ts: PETSc.TS) -> int:
        return max(0, _MOST_CUTS - round(math.log(self._usual / ts.getTimeStep(), _CUT)))

    def before_step(self, ts: PETSc.TS) -> None:
        if not self._is_in_charge:
            return
        t, begun = ts.getTime(), self._begun
        self._begun = t
        if begun is not None and 0 < t - begun < self._usual * (1 - 1e-6):
            longest = min(_GROWTH * (t - begun), self._usual)
            ts.setTimeStep(_equal_step(ts.getMaxTime() - t, longest))
        ts.setMaxStepRejections(self._cuts_left(ts))

    def is_last_chance(self, ts: PETSc.TS) -> bool:
        return not self._is_in_charge or not self._cuts_left(ts)
