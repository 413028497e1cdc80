"""Cells in batches small enough to stay in cache, with their mappings worked out once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm

from .._pde import Array
from .exchange import NodeValues
from .patches import Patch, Rule, combine, patches, quadrature_order
from .physics import Slopes
from .reference import Tables
from .space import Space

_POINTS_IN_A_BATCH = 9216
_FEWEST_ALIKE = 64

#: What multiplies a pair of tabulated derivatives, (the trial function's, the test function's), in
#: the Jacobian. The derivative 0 is the value. Each factor is (points, cells), or 1 long
#: where it is constant.
Factors = dict[tuple[int, int], Array]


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

    def state(self, node_values: NodeValues) -> tuple[Array, Array]:
        """u and ∇u at the quadrature points."""
        fields = self._tabulated(node_values)
        return fields[0], fields[1:]

    def stack(self, node_values: NodeValues) -> Array:
        """The same, as `Patch.evaluate` gives them."""
        return self._tabulated(node_values)[None]

    def _tabulated(self, node_values: NodeValues) -> Array:
        fields = product(self.tables.evaluate, node_values[self.nodes])
        return fields.reshape(*self.tables.basis.shape[:2], -1)

    def value(self, node_values: NodeValues) -> Array:
        return product(self.tables.basis[0], node_values[self.nodes])

    def integrate(self, flux: Array | None, source: Array | None) -> Array:
        """Each cell's share of the residual, from the values at its quadrature points."""
        total = None
        if flux is not None:
            flux = self.pull_back_flux(flux).reshape(-1, len(self.cells))
            total = product(self.tables.integrate_flux, flux, total)
        if source is not None:
            total = product(self.tables.integrate_source, self.pull_back_source(source), total)
        assert total is not None
        return total

    def factors(self, of_flux: Slopes, of_source: Slopes) -> Factors:
        found = {}
        both = zip(self.along_axes(of_flux), self.along_axes(of_source), strict=True)
        for trial, (flux, source) in enumerate(both):
            parts = [None if source is None else self.pull_back_source(source)]
            parts += [] if flux is None else list(self.pull_back_flux(flux))
            for test, part in enumerate(parts):
                # Most PDEs leave about half of these derivatives zero.
                if part is not None and (part[0, 0] or part.any()):
                    found[trial, test] = part
        return found

    def matrices(self, factors: Factors, tables: Tables | None = None) -> Array:
        """A row for each cell's matrix. `tables` may be those of a subspace."""
        tables, count = tables or self.tables, len(self.cells)
        if not factors:
            return np.zeros((count, tables.basis.shape[-1] ** 2))
        rows = [np.broadcast_to(factor, (len(factor), count)) for factor in factors.values()]
        pairs = [
            tables.on_cell[key].reshape(1, -1) if len(factor) == 1 else tables.pairs[key]
            for key, factor in factors.items()
        ]
        return np.concatenate(rows).T @ np.concatenate(pairs)

    def along_axes(self, slopes: Slopes) -> Slopes:
        """By u and the tabulated derivatives, from those by u and ∇u."""
        return slopes

    def pull_back_flux(self, flux: Array) -> Array:
        return flux

    def pull_back_source(self, source: Array) -> Array:
        return source


class MixedBatch(Batch):
    """Cells of any shapes: `tables` are the reference cell's, and each point is mapped."""

    def along_axes(self, slopes: Slopes) -> Slopes:
        used = [(index, slope) for index, slope in enumerate(slopes[1:]) if slope is not None]
        if not used:
            return slopes
        terms = ([axis[index] * slope for index, slope in used] for axis in self.patch.inverse)
        return [slopes[0], *(sum(others, first) for first, *others in terms)]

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


def product(table: Array, values: Array, total: Array | None = None) -> Array:
    """table @ values, added to `total`. For such thin tables, matmul takes 40% longer."""
    kept = float(total is not None)
    total = np.empty((len(table), values.shape[1])) if total is None else total
    values = values.astype(float, casting="same_kind", copy=False)
    return dgemm(1.0, values.T, table.T, kept, total.T, overwrite_c=True).T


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
