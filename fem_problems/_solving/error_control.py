"""A TS's absolute tolerances, which follow the size of each field, whatever its units."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._assembly.fields import largest_by_field
from .._assembly.space import Space
from .._pde import Array
from .options import is_set
from .rounding import Rows

# A field below this share of the largest may be only the noise of the solves.
_NOISE = 1e-8
# The first step after a restart has a poor estimate of its error, so it is made this much shorter.
_RETAKEN = 1e-3
_UNCONTROLLED = 1e150


class ErrorControl:
    """A field that has always been zero has no size. The step that first moves it gives it one,
    and is taken again.
    """

    def __init__(
        self, ts: PETSc.TS, space: Space, tolerance: float, has_rate: Array, is_adaptive: bool
    ) -> None:
        self._space, self._tolerance, self._has_rate = space, tolerance, has_rate
        self._largest = largest_by_field(space, ts.getSolution())
        self._least_atol, self._exponents = ts.getSNES().atol, (0, 0)
        self._sets_snes = not is_set(ts, "snes_atol")
        self._sets_ts = is_adaptive and not is_set(ts, "ts_atol")
        self._atol = space.vector()
        #: The solution where the present step began; that time, and the step's first length.
        self.before, self.time = space.vector(), (0.0, 0.0)
        #: The length at which a refused step is taken again.
        self._retaken = 0.0

    def _sizes(self) -> Array:
        return np.maximum(self._largest, _NOISE * self._largest[self._has_rate].max(initial=0))

    def before_step(self, ts: PETSc.TS) -> None:
        ts.getSolution().copy(self.before)
        self.time = ts.getTime(), ts.getTimeStep()
        if self._sets_ts:
            # A field without a rate, such as a pressure, jumps to suit the others.
            is_controlled = self._has_rate & (self._largest > 0)
            tolerances = np.where(is_controlled, self._tolerance * self._sizes(), _UNCONTROLLED)
            self._atol.array[:] = tolerances[self._space.field_of]
            ts.setTolerances(atol=self._atol)
        exponents = math.frexp(self._largest.max() or 1e-300)[1], math.frexp(self.time[1])[1]
        if self._sets_snes and exponents != self._exponents:
            self._exponents = exponents
            ts.getSNES().setTolerances(atol=max(self._least_atol, self._rounding_level(ts)))

    def _rounding_level(self, ts: PETSc.TS) -> float:
        (t, step), u, rate = self.time, self.before, self.before.duplicate()

        def residual(near: PETSc.Vec, f: PETSc.Vec) -> None:
            rate.waxpy(-1, u, near)
            rate.scale(2 / step)
            ts.computeIFunction(t, near, rate, f)

        level = Rows(self._space, u, residual).rounding_level
        rate.destroy()
        return level

    def keeps_step(self, ts: PETSc.TS) -> bool:
        sizes = largest_by_field(self._space, ts.getSolution())
        has_woken = (self._has_rate & (self._largest == 0) & (sizes > 0)).any()
        self._largest = np.maximum(self._largest, sizes)
        # ARKIMEX starts itself with a step, and takes a second one whatever time is left.
        overshoot = ts.getTime() - max(ts.getMaxTime(), sum(self.time))
        if has_woken and self._sets_ts:
            self._retaken = _RETAKEN * self.time[1]
        elif overshoot > 1e-6 * self.time[1]:
            self._retaken = 0.5 * self.time[1]
        else:
            return True
        ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_USER)
        return False

    def solve(self, ts: PETSc.TS, u: PETSc.Vec) -> None:
        ts.solve(u)
        while ts.getConvergedReason() == PETSc.TS.ConvergedReason.CONVERGED_USER:
            self.before.copy(u)
            ts.setTime(self.time[0])
            ts.setTimeStep(self._retaken)
            ts.restartStep()
            ts.solve(u)

    def destroy(self) -> None:
        self._atol.destroy()
        self.before.destroy()
