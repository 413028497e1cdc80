"""Cells in batches small enough to stay in cache, with their mappings worked out once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm

from .._pde import Array
from .derivatives import Outputs
from .exchange import NodeValues
from .patches import Patch, Rule, combine, patches, quadrature_order
from .reference import Tables
from .space import Space

_POINTS_IN_A_BATCH = 9216
_FEWEST_ALIKE = 64


@dataclass
class Batch:
    """Cells that are translates of one another, so that `tables` include their mapping.

    The last axis of each array runs over the cells.
    """

    patch: Patch
    nodes: Array
    tables: Tables

    @property
    def cells(self) -> Array:
        return self.patch.cells

    @property
    def axes(self) -> Array:
        """[k]: the change in ∇u for a unit change in the k-th tabulated derivative."""
        return np.eye(self.patch.mesh.dimension)[..., None, None]

    def state(self, node_values: NodeValues) -> tuple[Array, Array]:
        """u and ∇u at the quadrature points."""
        fields = self._tabulated(node_values)
        return fields[0], fields[1:]

    def stack(self, node_values: NodeValues) -> Array:
        """The same, as `Patch.evaluate` gives them."""
        return self._tabulated(node_values)[None]

    def _tabulated(self, node_values: NodeValues) -> Array:
        fields = _product(self.tables.evaluate, node_values[self.nodes])
        return fields.reshape(*self.tables.basis.shape[:2], -1)

    def value(self, node_values: NodeValues) -> Array:
        return _product(self.tables.basis[0], node_values[self.nodes])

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


class MixedBatch(Batch):
    """Cells of any shapes: `tables` are the reference cell's, and each point is mapped."""

    @property
    def axes(self) -> Array:
        return self.patch.inverse

    def state(self, node_values: NodeValues) -> tuple[Array, Array]:
        u, derivatives = super().state(node_values)
        return u, combine(self.patch.inverse, derivatives)

    def stack(self, node_values: NodeValues) -> Array:
        fields = self._tabulated(node_values)
        fields[1:] = combine(self.patch.inverse, fields[1:])
        return fields[None]

    def pull_back_flux(self, flux: Array) -> Array:
        return combine(self.patch.inverse.swapaxes(0, 1) * self.patch.volume, flux)

    def pull_back_source(self, source: Array) -> Array:
        return source * self.patch.volume


def _product(table: Array, values: Array, total: Array | None = None) -> Array:
    """table @ values, added to `total`. For such thin tables, matmul takes 40% longer."""
    if total is None:
        total = np.zeros((len(table), values.shape[1]))
    values = values.astype(float, casting="same_kind", copy=False)
    return dgemm(1.0, values.T, table.T, 1.0, total.T, overwrite_c=True).T


def _group_translates(edges: Array) -> tuple[list[Array], Array]:
    """The large groups of cells whose edges agree to rounding, and the cells left over."""
    exponent = np.frexp(abs(edges).max(axis=0))[1]
    keys = np.vstack([np.rint(np.ldexp(edges, 42 - exponent)), exponent])
    order = np.lexsort(keys)
    bounds = np.flatnonzero(np.r_[True, np.diff(keys[:, order]).any(axis=0), True])
    is_large = np.diff(bounds) >= _FEWEST_ALIKE
    groups = [order[bounds[i] : bounds[i + 1]] for i in np.flatnonzero(is_large)]
    return groups, np.sort(order[np.repeat(~is_large, np.diff(bounds))])


def batches_of(space: Space) -> list[Batch]:
    return sorted(_batches(space), key=lambda b: b.cells[0]) if space.cell_nodes.size else []


def _batches(space: Space) -> Iterator[Batch]:
    mesh, rule = space.mesh, Rule(space.mesh.shape, quadrature_order(space.mesh, space.layout))
    reference = Tables(rule.table(space.layout.element), rule.weights)
    places = mesh.places(slice(None))
    groups, others = _group_translates((places[:, 1:] - places[:, :1]).reshape(-1, places.shape[2]))
    for group in groups:
        first = Patch(mesh, rule, group[:1])
        tables = reference.mapped(first.inverse[..., 0], first.volume[:, 0])
        for patch in patches(mesh, rule, group, _POINTS_IN_A_BATCH):
            yield Batch(patch, space.nodes_of(patch.cells), tables)
    for patch in patches(mesh, rule, others, _POINTS_IN_A_BATCH):
        yield MixedBatch(patch, space.nodes_of(patch.cells), reference)
