"""A better first guess, extrapolated from the solves that came before."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._petsc import PETSc
from ..._system import Point, System
from .pairs import Pairs

#: Enough for a polynomial in time, or for the stages of a Runge-Kutta step.
_PAST_SOLVES = 6
#: The weight of the last solve's change of u in the fit, against the residual's. It decides where
#: residuals cannot, as with equal load steps.
_WEIGHT_OF_LAST_CHANGE = 1e-2
#: A guess is tried if the fit leaves less of the residual than this, and was right if it left
#: less of the error than this.
_USEFUL = 0.5


class Predictor:
    """Each solve gave a pair: its change of u, and its change of f. The combination that explains
    the new residual, and that would have continued the series of changes, foretells the next.
    """

    def __init__(self) -> None:
        self._pairs = Pairs(_PAST_SOLVES)
        self._step_gram = np.zeros_like(self._pairs.gram)
        self._last_change = 0.0
        self._weights: Any = None
        #: Whether the last guess came close to the answer, whatever its residual.
        self.was_right = False

    @property
    def is_ready(self) -> bool:
        return self._last_change > 0

    def destroy(self) -> None:
        self._pairs.destroy()

    def add(self, system: System, start: Point, end: Point, spare: PETSc.Vec) -> float | None:
        """Gives the share of this change that the guess missed, if there was one."""
        pairs, gram, missed = self._pairs, self._step_gram, None
        if self._weights is not None:
            spare.waxpy(-1, start.u, end.u)
            pairs.add_steps(self._weights, spare)
            missed, self._weights = system.norm(spare), None
        pairs.add(system, start, end)
        column, slot = pairs.step_overlaps(system), pairs.newest
        gram[: pairs.count, slot], gram[slot, : pairs.count] = column, column.conj()
        self._last_change = abs(column[slot]) ** 0.5
        if missed is None or not self._last_change:
            return None
        self.was_right = missed < _USEFUL * self._last_change
        return missed / self._last_change

    def predict(self, system: System, start: Point, step: PETSc.Vec) -> bool:
        """The guess is u − step. False where the past does not explain this residual."""
        pairs, count = self._pairs, self._pairs.count
        gram, overlaps = pairs.gram[:count, :count], pairs.overlaps(system, start.f)
        before = np.arange(-1, count - 1)
        series = self._step_gram[:count, :count][before]
        series *= _WEIGHT_OF_LAST_CHANGE * (start.norm / self._last_change) ** 2
        series[pairs.oldest] = 0  # which has no change before it to compare
        shifted = series[:, before]
        shifted[:, pairs.oldest] = 0
        weights = pairs.weights(gram + shifted, overlaps - series[:, pairs.newest])
        left = start.norm**2 + np.vdot(weights, gram @ weights - 2 * overlaps).real
        if not left < (_USEFUL * start.norm) ** 2:
            return False
        step.set(0)
        pairs.add_steps(weights, step)
        self._weights = weights
        return True
