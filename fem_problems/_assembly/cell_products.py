"""Products with a PDE's Jacobian on one batch of cells, without their matrices.

Each takes the values of a vector at the cells' nodes, and gives their shares of the product.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._pde import Array
from .cells import Factors, product
from .reference import Tables

#: (slots, cells) → the same.
CellProduct = Callable[[Array], Array]

# Factors that agree to this share differ by rounding alone.
_SAME = 1e-13


def _compact(factor: Array) -> Array:
    """(points, cells), with an axis of length 1 along which it is constant."""
    if len(factor) == 1:
        return factor
    if abs(factor[0, 0] - factor[1, 0]) > _SAME * abs(factor[0, 0]):
        return factor
    low, high = factor.min(axis=0, keepdims=True), factor.max(axis=0, keepdims=True)
    if not (high - low <= _SAME * abs(high)).all():
        return factor
    return high[:, :1] if np.ptp(high) <= _SAME * abs(high[0, 0]) else high


def _are_same(a: Array, b: Array) -> bool:
    if a.shape != b.shape or not abs(a[0, 0] - b[0, 0]) <= _SAME * abs(a[0, 0]):
        return False
    return np.array_equal(a, b) or bool((abs(a - b) <= _SAME * abs(a)).all())


def compacted(factors: Factors) -> Factors:
    """Equal ones, as of an isotropic or symmetric law, become one array."""
    found: Factors = {}
    for key, factor in factors.items():
        twins = (found[k] for k in found if _are_same(factors[k], factor))
        twin = next(twins, None)
        # A copy, or it would keep the other components alive.
        found[key] = _compact(factor).copy() if twin is None else twin
    return found


def is_constant_in_cells(factors: Factors) -> bool:
    return all(len(factor) == 1 for factor in factors.values())


class ByQuadrature:
    def __init__(self, tables: Tables, factors: Factors) -> None:
        self._tables, self._factors = tables, factors

    def __call__(self, values: Array) -> Array:
        tables = self._tables
        fields = product(tables.evaluate, values).reshape(*tables.basis.shape[:2], -1)
        sums, is_begun = np.empty(fields.shape), [False] * len(fields)
        for (trial, test), factor in self._factors.items():
            if is_begun[test]:
                sums[test] += factor * fields[trial]
            else:
                np.multiply(factor, fields[trial], out=sums[test])
                is_begun[test] = True
        sums[np.logical_not(is_begun)] = 0
        return product(tables.integrate, sums.reshape(-1, values.shape[1]))


class ByMeans:
    """With each factor's mean over a cell, whose matrix is then a sum of a few that all share.

    Terms below the share `negligible` of the largest, in every cell, are left out.
    """

    def __init__(self, tables: Tables, factors: Factors, negligible: float = 0.0) -> None:
        terms: dict[int, list[Any]] = {}
        for key, factor in factors.items():
            if id(factor) not in terms:
                terms[id(factor)] = [factor.sum(axis=0) / len(factor), 0]
            terms[id(factor)][1] = terms[id(factor)][1] + tables.on_cell[key]
        sizes = [abs(mean) * abs(matrix).max() for mean, matrix in terms.values()]
        least = negligible * functools.reduce(np.maximum, sizes, np.zeros(1))
        kept = [
            t for t, size in zip(terms.values(), sizes, strict=True) if not (size < least).all()
        ]
        zero = np.zeros(tables.on_cell.shape[2:])
        self._shared = sum((mean * matrix for mean, matrix in kept if len(mean) == 1), zero)
        varying = [term for term in kept if len(term[0]) > 1]
        self._means = np.array([mean for mean, _ in varying])[:, None]
        self._matrices = [matrix for _, matrix in varying]
        self._side_by_side = np.hstack([zero[:, :0], *self._matrices])
        self._has_shared = self._shared.any() or not varying

    def __call__(self, values: Array) -> Array:
        total = product(self._shared, values) if self._has_shared else None
        if self._matrices:
            scaled = (self._means * values).reshape(-1, values.shape[1])
            total = product(self._side_by_side, scaled, total)
        assert total is not None
        return total

    def diagonals(self, cells: int) -> Array:
        total = np.repeat(self._shared.diagonal()[:, None], cells, axis=1)
        for mean, matrix in zip(self._means, self._matrices, strict=True):
            total += matrix.diagonal()[:, None] * mean
        return total


class ByMatrices:
    """For the few cells on a boundary."""

    def __init__(self, matrices: Array, slots: int) -> None:
        self._matrices = matrices.reshape(-1, slots, slots)

    def __call__(self, values: Array) -> Array:
        return np.einsum("cij,jc->ic", self._matrices, values)

    def diagonals(self, cells: int) -> Array:
        return np.einsum("cii->ic", self._matrices)
