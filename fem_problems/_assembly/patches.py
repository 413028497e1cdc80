"""Quadrature on some cells or on one facet of each, few enough to stay in cache."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from .._mesh.arrays import adjugates, determinants
from .._mesh.part import MeshPart
from .._mesh.shapes import Shape, tabulate
from .._pde import Array
from .layout import Layout


class Rule:
    """Points and weights on the reference cell, or on one of its facets."""

    def __init__(self, shape: Shape, order: int, facet: int | None = None) -> None:
        cell, self.order = shape.reference, order
        try:
            self.points, self.weights = get_quadrature(
                cell if facet is None else cell.brefdom, order
            )
        except NotImplementedError:
            raise ValueError(
                f"scikit-fem has no quadrature of order {order} on {shape.name} cells: set intorder"
            ) from None
        #: As long as the facet is large.
        self.normal: Array | None = None
        if facet is not None:
            corners = cell.p[:, shape.facets[facet]]
            edges = corners[:, [1, -1][: shape.dimension - 1]] - corners[:, :1]
            self.points = corners[:, :1] + edges @ self.points[: shape.dimension - 1]
            area = np.sqrt(np.linalg.det(edges.T @ edges))
            self.normal = cell.normals[facet] * area / np.linalg.norm(cell.normals[facet])
        self._tables: dict[Any, Array] = {}

    def moved_to(self, points: Array) -> Rule:
        """For evaluating there. Its weights are of no use."""
        rule = copy.copy(self)
        rule.points, rule.weights, rule._tables = points, np.zeros(points.shape[1]), {}
        return rule

    def table(self, element: skfem.Element) -> Array:
        """(1 + dimension, points, functions)"""
        key = type(element), getattr(element, "p", None)
        if key not in self._tables:
            self._tables[key] = tabulate(element, self.points)
        return self._tables[key]

    def pairs(self, test: skfem.Element, trial: skfem.Element) -> Array:
        """Rows by the trial's derivative, the test's, and the point; columns as a matrix's."""
        tables = self.table(test), self.table(trial)
        key = tuple(map(id, tables))
        if key not in self._tables:
            products = np.einsum("aqi,bqj->baqij", *tables)
            self._tables[key] = products.reshape(-1, tables[0].shape[2] * tables[1].shape[2])
        return self._tables[key]


def quadrature_order(mesh: MeshPart, layout: Layout) -> int:
    """Of a `PDE`."""
    return 2 * layout.degree + 2 * (mesh.curved_nodes is not None)


def combine(weights: Array, fields: Array) -> Array:
    """Σ_k weights[k, i] fields[k], which takes einsum nearly twice as long."""
    total = weights[0] * fields[0]
    for weight, field in zip(weights[1:], fields[1:], strict=True):
        total += weight * field
    return total


class Patch:
    """The last two axes of its arrays are (points, cells). The first is 1 long for a constant."""

    def __init__(self, mesh: MeshPart, rule: Rule, cells: Array) -> None:
        self.mesh, self.rule, self.cells = mesh, rule, cells
        #: For whoever evaluates something on it that seldom changes.
        self.cache: dict[Any, Any] = {}

    def positions(self) -> Array:
        return self.rule.table(self.mesh.geometry)[0] @ self.mesh.places(self.cells)

    x = functools.cached_property(positions)

    def _jacobians(self) -> Array:
        """[i, k] = ∂x_i/∂(reference coordinate k)"""
        slopes = self.rule.table(self.mesh.geometry)[1:, : 1 if self.mesh.is_affine else None]
        places = self.mesh.places(self.cells)
        return slopes @ (places - places[:, :1])[:, None]

    @functools.cached_property
    def diameter(self) -> Any:
        """scikit-fem's w.h."""
        dimension = self.mesh.dimension - (self.rule.normal is not None)
        return self.volume ** (1 / dimension) if dimension else 0.0

    @functools.cached_property
    def inverse(self) -> Array:
        """[k, i] = ∂(reference coordinate k)/∂x_i"""
        jacobians = self._jacobians()
        if not (sizes := determinants(jacobians)).all():
            raise ValueError("the mesh has a cell of zero size")
        return adjugates(jacobians) / sizes

    def _scaled_normal(self) -> Array:
        return np.tensordot(np.asarray(self.rule.normal), self.inverse, 1)

    @functools.cached_property
    def normal(self) -> Array:
        return (scaled := self._scaled_normal()) / np.linalg.norm(scaled, axis=0)

    @functools.cached_property
    def volume(self) -> Array:
        """Of the cell or the facet, over that of the rule's."""
        volume = abs(determinants(self._jacobians()))
        if self.rule.normal is None:
            return volume
        return volume * np.linalg.norm(self._scaled_normal(), axis=0)

    @functools.cached_property
    def measure(self) -> Array:
        return self.volume * self.rule.weights[:, None]

    @functools.cached_property
    def _counted_volume(self) -> Array:
        owners = self.mesh.vertex_owners[self.mesh.cells[0, self.cells]]
        return self.volume * (owners == self.mesh.comm.rank)

    def integral(self, values: Array) -> Array:
        """Over those of its cells that this rank counts."""
        volume = self._counted_volume
        if len(volume) == 1:
            return (self.rule.weights @ values) @ volume[0]
        return (values * volume).sum(axis=-1) @ self.rule.weights

    def evaluate(self, layout: Layout, coefficients: Array) -> Array:
        """(components, 1 + dimension, points, cells), from (slots, cells)."""
        stack = np.array(
            [self.rule.table(c.element) @ coefficients[c.slots] for c in layout.components]
        )
        for fields in stack:
            fields[1:] = combine(self.inverse, fields[1:])
        return stack

    def pull_back(self, factors: Array) -> Array:
        """From those of a value and its gradient, on the first axis, to the reference cell's."""
        inverse = self.inverse.swapaxes(0, 1)
        inverse = inverse.reshape(*inverse.shape[:2], *[1] * (factors.ndim - 3), *inverse.shape[2:])
        return np.concatenate([factors[:1], combine(inverse, factors[1:])])


def patches(mesh: MeshPart, rule: Rule, cells: Array, points: int) -> Iterator[Patch]:
    """Of about this many points each."""
    width = max(points // len(rule.weights), 1)
    for first in range(0, len(cells), width):
        yield Patch(mesh, rule, cells[first : first + width])


def boundary_patches(mesh: MeshPart, name: str, order: int, points: int) -> Iterator[Patch]:
    on_it = mesh.boundary(name) & ~mesh.far_sides.get(name, np.False_)
    for facet, mask in enumerate(on_it):
        yield from patches(mesh, Rule(mesh.shape, order, facet), np.flatnonzero(mask), points)
