"""Sparse matrices on a space: their pattern, and their filling from the cells' matrices."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from .._pde import Array
from .space import Space

#: Some cells, and for each a row that holds its matrix.
CellMatrices = Iterable[tuple[Array, Array]]


class Target(NamedTuple):
    """A matrix to fill."""

    space: Space
    matrix: PETSc.Mat
    #: For a subspace: takes a cell's matrix to its Galerkin projection.
    projection: Array | None = None


def zero_matrix(space: Space) -> PETSc.Mat:
    per_cell, cell_count = space.cell_nodes.shape
    incidence = scipy.sparse.csr_matrix(
        (
            np.ones(space.cell_nodes.size, bool),
            space.cell_nodes.T.ravel(),
            per_cell * np.arange(cell_count + 1),
        ),
        shape=(cell_count, len(space.numbers)),
    )
    free = space.owned + space.ghost_count
    # Transposing sorts the indices, in less time than a sort.
    order = np.argsort(space.numbers[:free], kind="stable")
    pattern = (incidence[:, order].T.tocsr() @ incidence[:, : space.owned]).T.tocsr()
    rows = pattern.indptr.astype(PETSc.IntType)
    columns = space.numbers[order][pattern.indices]
    del incidence, pattern
    sizes = (space.owned, space.size)
    matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=(rows, columns), comm=space.comm)
    matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
    return matrix


def fill(targets: Sequence[Target], cell_matrices: CellMatrices) -> None:
    for target in targets:
        target.matrix.zeroEntries()
    for cells, matrices in cell_matrices:
        for space, matrix, projection in targets:
            # PETSc skips negative indices: fixed nodes, and other ranks' rows.
            nodes = space.cell_nodes.T[cells]
            columns = space.numbers[nodes]
            rows = np.where(nodes < space.owned, columns, -1)
            values = matrices if projection is None else matrices @ projection
            matrix.setValuesRCV(rows, columns, values, addv=True)
    for target in targets:
        target.matrix.assemble()
