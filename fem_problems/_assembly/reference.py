"""A scalar element's tables for the fast path."""

from __future__ import annotations

import functools

import numpy as np

from .._pde import Array


class Tables:
    """Basis functions and their derivatives at the points of a quadrature rule."""

    def __init__(self, basis: Array, weights: Array) -> None:
        #: (1 + dimension, points, functions): the value, then each derivative.
        self.basis, self.weights = basis, weights
        count = basis.shape[-1]
        #: A cell's coefficients → values and derivatives at its points.
        self.evaluate = basis.reshape(-1, count)
        self._tests = basis * weights[:, None]
        self._tests[0] *= -1  # the source is on the right-hand side
        #: Values at the points → their share of the cell's residual.
        self.integrate = np.ascontiguousarray(self._tests.reshape(-1, count).T)
        self.integrate_source = np.ascontiguousarray(self._tests[0].T)
        self.integrate_flux = np.ascontiguousarray(self._tests[1:].reshape(-1, count).T)

    def mapped(self, inverse: Array, volume: Array) -> Tables:
        """The tables of one real cell, in place of the reference cell."""
        gradients = (inverse[..., None] * self.basis[1:, None]).sum(axis=0)
        return Tables(np.concatenate([self.basis[:1], gradients]), volume * self.weights)

    def of_subspace(self, weights: Array) -> Tables:
        """`weights` interpolate from it."""
        return Tables(self.basis @ weights, self.weights)

    @functools.cached_property
    def on_cell(self) -> Array:
        """[trial, test]: the cell's matrix for a factor of 1."""
        return np.einsum("aqi,bqj->baij", self._tests, self.basis)

    @functools.cached_property
    def pairs(self) -> Array:
        """[trial, test]: a factor at the points → the cell's matrix."""
        pairs = np.einsum("aqi,bqj->baqij", self._tests, self.basis)
        return np.ascontiguousarray(pairs.reshape(*pairs.shape[:3], -1))
