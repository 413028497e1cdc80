"""Minimal residual smoothing: a monotone iterate beside one whose residual may spike."""

from __future__ import annotations

import math
from typing import Any

from .._petsc import PETSc
from .._system import Pair, Point, require_finite
from .space import Space


class Smoothing:
    """It moves the point towards each new iterate, as far as that lowers the residual."""

    def __init__(self, space: Space, point: Point) -> None:
        self._system, self._point, self._residual = space.system, point, space.residual(point)
        self._square = point.norm**2
        self.rough_norm = point.norm

    def follow(self, u: PETSc.Vec, residual: PETSc.Vec, *pairs: Pair) -> list[Any]:
        """Also gives the dot products of the pairs, from the same reduction."""
        square, overlap, *products = self._system.dots(
            (residual, residual), (self._residual, residual), *pairs
        )
        require_finite(square, *products)
        old, new, overlap = self._square, square.real, overlap.real
        self.rough_norm = math.sqrt(new)
        # A weight between 0 and 1 cannot amplify the rounding in either iterate.
        if overlap < old:
            weight = 1.0 if overlap >= new else (old - overlap) / (old - 2 * overlap + new)
            rest = 1 - weight
            for smooth, rough in ((self._point.u, u), (self._residual, residual)):
                if rest:
                    smooth.scale(rest)  # two calls of the BLAS take half the time of PETSc's axpby
                    smooth.axpy(weight, rough)
                else:
                    rough.copy(smooth)
            self._square = max(rest * rest * old + weight * (2 * rest * overlap + weight * new), 0)
            self._point.norm = math.sqrt(self._square)
        return products
