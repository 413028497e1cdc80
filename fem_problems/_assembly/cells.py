"""Cells in batches small enough to stay in cache, with their mappings worked out once."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.linalg.blas import dgemm

from .._mesh.part import MeshPart
from .._pde import Array
from .derivatives import Outputs
from .reference import Tables
from .space import NodeValues, Space

_POINTS_IN_A_BATCH = 9216
_FEWEST_ALIKE = 64


@dataclass
class Batch:
    """Cells that are translates of one another, so that `tables` include their mapping.

    The last axis of each array runs over the cells.
    """

    mesh: MeshPart
    cells: Array
    nodes: Array
    tables: Tables
    volume: Any

    def points(self, tables: Tables) -> Array:
        return tables.corner_weights @ self.mesh.points[:, self.mesh.cells[:, self.cells]]

    @functools.cached_property
    def x(self) -> Array:
        return self.points(self.tables)

    @property
    def axes(self) -> Array:
        """[k]: the change in ∇u for a unit change in the k-th tabulated derivative."""
        return np.eye(self.mesh.dimension)[..., None]

    def state(self, node_values: NodeValues) -> tuple[Array, Array]:
        """u and ∇u at the quadrature points."""
        fields = _product(self.tables.evaluate, node_values[self.nodes])
        fields = fields.reshape(*self.tables.basis.shape[:2], -1)
        return fields[0], fields[1:]

    def integrate(self, flux: Array | None, source: Array | None) -> Array:
        """Each cell's share of the residual, from the values at its quadrature points."""
        total = np.zeros(self.nodes.shape)
        if flux is not None:
            flux = self.pull_back_flux(flux).reshape(-1, len(self.cells))
            total = _product(self.tables.integrate_flux, flux, total)
        if source is not None:
            total = _product(self.tables.integrate_source, self.pull_back_source(source), total)
        return total

    def integrate_slopes(self, slopes: list[Outputs]) -> Array:
        """A row for each cell's matrix, from the derivatives of (flux, source) at its points."""
        used_tables, used_parts = [], []
        for tables, (flux, source) in zip(self.tables.integrate_derivatives, slopes, strict=True):
            parts = [None if source is None else self.pull_back_source(source)]
            parts += [] if flux is None else list(self.pull_back_flux(flux))
            for table, part in zip(tables, parts, strict=False):
                # Most PDEs leave about half of these derivatives zero.
                if part is not None and (part[0, 0] or part.any()):
                    used_tables.append(table)
                    used_parts.append(part)
        if not used_parts:
            return np.zeros((len(self.cells), len(self.nodes) ** 2))
        return np.concatenate(used_parts).T @ np.concatenate(used_tables)

    def pull_back_flux(self, flux: Array) -> Array:
        return flux

    def pull_back_source(self, source: Array) -> Array:
        return source


@dataclass
class MixedBatch(Batch):
    """Cells of any shapes: `tables` are the reference cell's, and each point is mapped."""

    #: [k, i] = ∂(reference coordinate k)/∂x_i
    inverse: Array

    @property
    def axes(self) -> Array:
        return self.inverse

    def state(self, node_values: NodeValues) -> tuple[Array, Array]:
        u, derivatives = super().state(node_values)
        return u, _combine(self.inverse, derivatives)

    def pull_back_flux(self, flux: Array) -> Array:
        return _combine(self.inverse.swapaxes(0, 1) * self.volume, flux)

    def pull_back_source(self, source: Array) -> Array:
        return source * self.volume


def _product(table: Array, values: Array, total: Array | None = None) -> Array:
    """table @ values, added to `total`. For such thin tables, matmul takes 40% longer."""
    if total is None:
        total = np.zeros((len(table), values.shape[1]))
    values = values.astype(float, casting="same_kind", copy=False)
    return dgemm(1.0, values.T, table.T, 1.0, total.T, overwrite_c=True).T


def _combine(weights: Array, fields: Array) -> Array:
    """Σ_k weights[k, i] fields[k], which takes einsum nearly twice as long."""
    total = weights[0, :, None] * fields[0]
    for weight, field in zip(weights[1:], fields[1:], strict=True):
        total += weight[:, None] * field
    return total


def _group_translates(edges: Array) -> tuple[list[Array], Array]:
    """The large groups of cells whose edges agree to rounding, and the cells left over."""
    exponent = np.frexp(abs(edges).max(axis=0))[1]
    keys = np.vstack([np.rint(np.ldexp(edges, 42 - exponent)), exponent])
    order = np.lexsort(keys)
    bounds = np.flatnonzero(np.r_[True, np.diff(keys[:, order]).any(axis=0), True])
    is_large = np.diff(bounds) >= _FEWEST_ALIKE
    groups = [order[bounds[i] : bounds[i + 1]] for i in np.flatnonzero(is_large)]
    return groups, np.sort(order[np.repeat(~is_large, np.diff(bounds))])


class Cells:
    def __init__(self, space: Space) -> None:
        self.space = space
        self.batches = list(self._make_batches()) if space.cell_nodes.size else []

    def _make_batches(self) -> Iterator[Batch]:
        mesh, cell_nodes = self.space.mesh, self.space.cell_nodes
        reference = Tables.of(self.space.element, 2 * self.space.degree)
        mapping = mesh.as_skfem().mapping()
        inverses, volumes = mapping.invA, abs(mapping.detA)
        groups, others = _group_translates(mapping.A.reshape(-1, len(volumes)))
        tabulated = [(g, reference.mapped(inverses[..., g[0]], volumes[g[0]])) for g in groups]
        width = _POINTS_IN_A_BATCH // len(reference.weights)
        pieces = [
            (group[first : first + width], tables)
            for group, tables in [*tabulated, (others, reference)]
            for first in range(0, len(group), width)
        ]
        for cells, tables in sorted(pieces, key=lambda piece: piece[0][0]):
            common = mesh, cells, np.ascontiguousarray(cell_nodes[:, cells], PETSc.IntType), tables
            if tables is reference:
                inverse = np.ascontiguousarray(inverses[..., cells])
                yield MixedBatch(*common, volumes[cells], inverse)
            else:
                yield Batch(*common, volumes[cells[0]])
