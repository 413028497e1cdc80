"""The matrix that writes a function of one space in another, of higher degree."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._mesh.shapes import snapped, values_at
from .._pde import Array
from .space import Space

# In pieces, or the temporaries would be the peak of a Jacobian-free run's memory.
_ROWS_AT_ONCE = 20_000


def cell_interpolation(coarse: Space, fine: Space) -> Array:
    """(fine slots, coarse slots)"""
    weights = np.zeros((fine.layout.size, coarse.layout.size))
    for low, high in zip(coarse.layout.components, fine.layout.components, strict=True):
        weights[np.ix_(high.slots, low.slots)] = high.from_values @ values_at(
            low.element, high.nodes
        )
    return snapped(weights)


def interpolation(coarse: Space, fine: Space) -> PETSc.Mat:
    weights = cell_interpolation(coarse, fine)
    sizes = (fine.owned, fine.size), (coarse.owned, coarse.size)
    at_the_edge = coarse.cell_nodes.max(axis=0, initial=0)[fine.homes[0]] >= coarse.owned
    entries = np.count_nonzero(weights, axis=1).astype(PETSc.IntType)[fine.homes[1]]
    counts = (
        np.minimum(entries, coarse.owned),
        np.minimum(entries * at_the_edge, coarse.size - coarse.owned),
    )
    matrix = PETSc.Mat().createAIJ(sizes, nnz=counts if fine.owned else (0, 0), comm=fine.comm)
    cell_numbers = coarse.numbers[coarse.cell_nodes.T]
    for first in range(0, fine.owned, _ROWS_AT_ONCE):
        rows = slice(first, min(first + _ROWS_AT_ONCE, fine.owned))
        cell, slot = (index[rows] for index in fine.homes)
        columns = np.where((weights != 0)[slot], cell_numbers[cell], -1)
        matrix.setValuesRCV(fine.numbers[rows, None], columns, weights[slot])
    matrix.assemble()
    return matrix
