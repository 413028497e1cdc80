"""The equations of one solve, free of units, and the units in which a solver sees them."""

from typing import NamedTuple

import numpy as np

from .differential_models import Model

EPSILON = np.finfo(float).eps


class Equations(NamedTuple):
    """g(v, load, k) + shift (v − origin) + constant = 0: a steady state, or any implicit stage."""

    model: Model
    load: float
    k: float = 1.0
    shift: float = 0.0
    origin: np.ndarray | float = 0.0
    constant: np.ndarray | float = 0.0

    def residual(self, v: np.ndarray) -> np.ndarray:
        rate = self.shift * (v - self.origin) + self.constant
        return self.model.operator(v, self.load, self.k) + rate

    def derivatives(self, v: np.ndarray) -> np.ndarray:
        model = self.model
        return model.derivatives(v, self.load, self.k) + self.shift * (model.rows == model.columns)

    def root_near(self, v: np.ndarray, reach: float = np.inf) -> np.ndarray | None:
        """By full Newton steps, each shorter than `reach`, and with no help from PETSc."""
        jacobian = np.zeros((v.size, v.size))
        for _ in range(30):
            jacobian[self.model.rows, self.model.columns] = self.derivatives(v)
            try:
                step = np.linalg.solve(jacobian, self.residual(v).ravel()).reshape(v.shape)
            except np.linalg.LinAlgError:
                return None
            v, length = v - step, abs(step).max()
            if not length < reach:
                return None
            if length <= 1e-11 * abs(v).max() + 1e-30:
                return v
        return None


class Units:
    """u = unit (offset + v) and f = weight g, field by field, in the solver's order."""

    def __init__(self, model: Model, units, offsets, weights, is_interlaced: bool) -> None:
        self.offsets, self._shape = np.asarray(offsets, float), model.shape
        natural = np.arange(np.prod(model.shape)).reshape(model.shape)
        self._order = (natural.T if is_interlaced else natural).ravel()
        self._place = np.argsort(self._order)
        self._unit, self._offset, self._weight = (
            np.repeat(values, model.shape[1])[self._order] for values in (units, offsets, weights)
        )
        rows, columns = self._place[model.rows], self._place[model.columns]
        self._by_row = np.lexsort((columns, rows))
        rows, self.columns = rows[self._by_row], columns[self._by_row]
        self.row_starts = np.searchsorted(rows, np.arange(natural.size + 1))
        self._entry_unit = self._weight[rows] / self._unit[self.columns]

    def _as_fields(self, values: np.ndarray) -> np.ndarray:
        return values[self._place].reshape(self._shape)

    def to_unknowns(self, v: np.ndarray) -> np.ndarray:
        return self._unit * (self._offset + v.ravel()[self._order])

    def from_unknowns(self, u: np.ndarray) -> np.ndarray:
        return self._as_fields(u / self._unit - self._offset)

    def from_change(self, change: np.ndarray) -> np.ndarray:
        return self._as_fields(change / self._unit)

    def to_residual(self, g: np.ndarray) -> np.ndarray:
        return self._weight * g.ravel()[self._order]

    def from_residual(self, f: np.ndarray) -> np.ndarray:
        return self._as_fields(f / self._weight)

    def to_entries(self, derivatives: np.ndarray) -> np.ndarray:
        return self._entry_unit * derivatives[self._by_row]
