"""scikit-fem's Lagrange elements, tabulated once on the reference cell."""

from __future__ import annotations

import functools

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from .._pde import Array

_ELEMENTS = {
    2: (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}


def lagrange_element(dimension: int, degree: int) -> skfem.Element:
    elements = _ELEMENTS[dimension]
    if degree not in range(1, len(elements) + 1):
        raise ValueError(f"the degree must be 1 to {len(elements)} in {dimension}D, not {degree}")
    return elements[degree - 1]()


def barycentric(points: Array) -> Array:
    """(points, corners) from reference coordinates (dimension, points)."""
    weights = np.vstack([1 - points.sum(axis=0), points]).T
    return np.where(abs(weights) < 1e-12, 0, weights)


def values_at(element: skfem.Element, points: Array) -> Array:
    """(points, functions)"""
    values = np.array([element.lbasis(points, i)[0] for i in range(len(element.doflocs))]).T
    return np.where(abs(values) < 1e-12, 0, values)


class Tables:
    """Basis functions and their derivatives at the points of a quadrature rule."""

    def __init__(self, basis: Array, weights: Array, corner_weights: Array) -> None:
        #: (1 + dimension, points, functions): the value, then each derivative.
        self.basis, self.weights, self.corner_weights = basis, weights, corner_weights
        count = basis.shape[-1]
        #: A cell's coefficients → values and derivatives at its points.
        self.evaluate = basis.reshape(-1, count)
        self._tests = basis * weights[:, None]
        self._tests[0] *= -1  # the source is on the right-hand side
        #: Values at the points → their share of the cell's residual.
        self.integrate_source = np.ascontiguousarray(self._tests[0].T)
        self.integrate_flux = np.ascontiguousarray(self._tests[1:].reshape(-1, count).T)

    @classmethod
    def of(cls, element: skfem.Element, order: int) -> Tables:
        points, weights = get_quadrature(element.refdom, order)
        functions = [element.lbasis(points, i) for i in range(len(element.doflocs))]
        basis = np.stack([np.vstack(pair) for pair in functions], axis=-1)
        return cls(basis, weights, np.ascontiguousarray(barycentric(points)))

    def mapped(self, inverse: Array, volume: float) -> Tables:
        """The tables of one real cell, in place of the reference cell."""
        gradients = np.tensordot(inverse, self.basis[1:], (0, 0))
        basis = np.concatenate([self.basis[:1], gradients])
        return Tables(basis, volume * self.weights, self.corner_weights)

    @functools.cached_property
    def integrate_derivatives(self) -> Array:
        """Source and flux, differentiated by u and by each derivative → the cell's matrix."""
        pairs = np.einsum("aqi,bqj->baqij", self._tests, self.basis)
        return np.ascontiguousarray(pairs.reshape(*pairs.shape[:3], -1))
