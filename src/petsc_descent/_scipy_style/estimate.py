"""The distance from x to a root, estimated by Newton's correction.

Derivatives come from differences even if there is a Jacobian, which may be only approximate.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from .differences import STEP, changes, directions, has_died_out, scaled_jacobian, term_sizes
from .equations import Equations, Point
from .linear import solve
from .runs import Scaling

# Up to here the Jacobian is formed, at two evaluations a column. Beyond, only its products.
LARGEST_DENSE = 200
# At a root, each equation is this much smaller than its change over a STEP, on both sides.
# Newton's correction alone is also small next to a pole, a jump or a steep wall.
_DEPTH = 1e-3
# Singular values after such a drop, and this small, are the differences' noise on a zero.
_RANK_GAP, _NOISE = 1e-6, 1e-8
# The reduction asked of a Krylov solve, and the least that makes its answer an estimate.
_KRYLOV_GOAL, _KRYLOV_NEED = 1e-5, 1e-2
# Below this fraction of the largest unknown, Krylov solves cannot resolve one by itself.
_TAIL = 1e-6
_ROUNDING = 4 * float(np.finfo(float).eps)


def _nonzero(sizes: Any) -> Any:
    return np.where(sizes > np.finfo(float).tiny, sizes, sizes.max() or 1.0)


class Estimate:
    """`correction` leads to the root; `scaling` makes the problem free of units."""

    correction: Any
    scaling: Scaling
    #: Units, at least |x|, in which the unknowns can be told apart at all.
    resolution: Any

    def __init__(self, equations: Equations, point: Point) -> None:
        self._equations, self.point = equations, point
        self._sizes = term_sizes(equations, point, abs(point.x))
        self._is_reliable = True
        if not point.f.any():
            self.correction, self.resolution = 0 * point.x, abs(point.x)
            self.scaling = Scaling(1.0, lambda f: f)
        elif equations.size <= LARGEST_DENSE:
            self._by_columns()
        else:
            self._by_products()

    def is_within(self, tolerance: float, at_best: bool = False) -> bool:
        """Whether each unknown is within the relative tolerance of a root.

        at_best: no step gains any more, so an unknown lost in rounding is judged by its resolution.
        """
        units, sizes = abs(self.point.x), self._sizes
        if at_best:
            units = self.resolution
            sizes = np.maximum(sizes, term_sizes(self._equations, self.point, units))
        if not self._is_reliable or not (abs(self.point.f) <= _DEPTH * STEP * sizes).all():
            return False
        excess = np.where(abs(self.correction) <= tolerance * units, 0, self.correction)
        allowance = tolerance if at_best else _ROUNDING / _DEPTH
        if excess.any() and not self._is_unfelt(excess, allowance, sizes):
            return False
        return not has_died_out(self._equations, self.point)

    def _is_unfelt(self, error: Any, allowance: float, sizes: Any) -> bool:
        """An unknown that is zero at the root is measured against the terms that it is added to."""
        for direction in directions(len(error)):
            _, change = changes(self._equations, self.point, STEP / allowance * error * direction)
            if not (abs(change) <= STEP * sizes).all():
                return False
        return True

    def _by_columns(self) -> None:
        jacobian, self.resolution = scaled_jacobian(self._equations, self.point, self._sizes)
        rows = _nonzero(abs(jacobian).max(axis=1))
        columns = _nonzero(abs(jacobian / rows[:, None]).max(axis=0))
        left, values, right = np.linalg.svd(jacobian / rows[:, None] / columns)
        is_noise = (values[1:] < _RANK_GAP * values[:-1]) & (values[1:] < _NOISE * values[0])
        kept = np.r_[True, ~np.logical_or.accumulate(is_noise)] & (values > 0)
        inverse = (right[kept].conj().T / values[kept]) @ left[:, kept].conj().T
        units = self.resolution / columns
        self.correction = -units * (inverse @ (self.point.f / rows))
        sizes = _nonzero(np.maximum(self.resolution, abs(self.correction)))
        self.scaling = Scaling(sizes, lambda f: units / sizes * (inverse @ (f / rows)))

    def _by_products(self) -> None:
        x, f = self.point
        largest = abs(x).max() or 1.0
        uniform, own = np.full(len(x), largest), _nonzero(abs(x))
        # Only equations with no source of their own can be the tail of a decaying solution.
        is_tail = (abs(x) < _TAIL * largest) & (self._equations.probe(0 * x) == 0)
        self.resolution = np.where(is_tail, _TAIL * largest, abs(x))
        sizes = term_sizes(self._equations, self.point, self.resolution)
        rows = _nonzero(np.maximum(sizes, abs(f)))
        self.scaling = Scaling(own, lambda f: f / rows)
        inverse = self._inverse_of_jacobian()
        # The caller's units keep any symmetry, and are tried first unless the rows differ wildly.
        systems = [(uniform, np.full(len(x), rows.max())), (own, rows)]
        if np.median(rows) < _KRYLOV_NEED * rows.max() and not is_tail.any():
            systems.reverse()
        goal = max(_KRYLOV_NEED * abs(f / rows).max(), _ROUNDING)
        self.correction, least = 0 * x, np.inf
        for units, weights in systems:
            correction = self._krylov_solve(units, weights, inverse)
            left = abs((f + self._product(correction, units)) / rows).max()
            if left < least:
                self.correction, least = correction, left
            if left <= goal:
                return
        self._is_reliable = False

    def _product(self, vector: Any, units: Any) -> Any:
        length = abs(vector / units).max() / STEP
        if not length:
            return 0 * vector
        return sum(changes(self._equations, self.point, vector / length)) * length / 2

    def _krylov_solve(self, units: Any, rows: Any, inverse: Any) -> Any:
        def unknowns(y: Any) -> Any:
            return units * y if inverse is None else inverse(rows * y)

        rhs = -self.point.f / rows
        size = abs(rhs).max() or 1.0
        found = solve(
            lambda y: self._product(unknowns(y), units) / rows,
            rhs / size,
            rtol=_KRYLOV_GOAL,
            maxiter=2 * len(rhs),  # twice what exact arithmetic would need
            normal=False,
        )
        return unknowns(found.x) * size

    def _inverse_of_jacobian(self) -> Any:
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import spilu

        if self._equations.has_jacobian:
            jacobian = csc_matrix(self._equations.jacobian(self.point.x))
            with contextlib.suppress(RuntimeError):  # it is singular
                return spilu(jacobian, drop_tol=_NOISE).solve
        return None
