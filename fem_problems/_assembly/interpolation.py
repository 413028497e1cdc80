"""Writing a function of one space in another, of higher degree or on a finer mesh."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._mesh.part import Coarsening
from .._mesh.shapes import snapped, values_at
from .._pde import Array
from .layout import Layout
from .space import Space

# In pieces, or the temporaries would be the peak of a Jacobian-free run's memory.
_ROWS_AT_ONCE = 20_000


def cell_interpolation(coarse: Layout, fine: Layout, corners: Array | None = None) -> Array:
    """(kinds, fine slots, coarse slots). `corners` are a `Coarsening`'s, or else the cell's own."""
    corners = fine.shape.reference.p[None] if corners is None else corners
    weights = np.zeros((len(corners), fine.size, coarse.size))
    for low, high in zip(coarse.components, fine.components, strict=True):
        points = corners @ values_at(fine.shape.element(1), high.nodes).T
        values = values_at(low.element, points.swapaxes(0, 1).reshape(fine.shape.dimension, -1))
        values = values.reshape(len(corners), len(high.slots), len(low.slots))
        weights[:, high.slots[:, None], low.slots] = high.from_values @ values
    return snapped(weights)


def on_finer_cells(coefficients: Array, layout: Layout, step: Coarsening) -> Array:
    """(slots, cells), from the same on the coarser mesh."""
    found = np.empty((len(step.parents), layout.size))
    for kind, weights in enumerate(cell_interpolation(layout, layout, step.corners)):
        cells = np.flatnonzero(step.kinds == kind)
        found[cells] = coefficients.T[step.parents[cells]] @ weights.T
    return found.T


def interpolation(coarse: Space, fine: Space) -> PETSc.Mat:
    """The coarse space is on the same mesh, or on the next coarser one."""
    (cell, row), corners = fine.homes, None
    if coarse.mesh is not fine.mesh:
        assert fine.mesh.coarser
        _, parents, kinds, corners = fine.mesh.coarser
        cell, row = parents[cell], kinds[cell].astype(np.int32) * fine.layout.size + row
    weights = cell_interpolation(coarse.layout, fine.layout, corners).reshape(
        -1, coarse.layout.size
    )
    sizes = (fine.owned, fine.size), (coarse.owned, coarse.size)
    at_the_edge = coarse.cell_nodes.max(axis=0, initial=0)[cell] >= coarse.owned
    entries = np.count_nonzero(weights, axis=1).astype(PETSc.IntType)[row]
    counts = (
        np.minimum(entries, coarse.owned),
        np.minimum(entries * at_the_edge, coarse.size - coarse.owned),
    )
    matrix = PETSc.Mat().createAIJ(sizes, nnz=counts if fine.owned else (0, 0), comm=fine.comm)
    cell_numbers = coarse.numbers[coarse.cell_nodes.T]
    for first in range(0, fine.owned, _ROWS_AT_ONCE):
        rows = slice(first, min(first + _ROWS_AT_ONCE, fine.owned))
        values = weights.take(row[rows], axis=0)
        columns = np.where(values != 0, cell_numbers.take(cell[rows], axis=0), -1)
        matrix.setValuesRCV(fine.numbers[rows, None], columns, values)
    matrix.assemble()
    return matrix
