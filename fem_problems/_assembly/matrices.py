"""Sparse matrices on a space: their pattern, and their filling from the cells' matrices."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from .._pde import Array
from .fields import rigid_motions
from .space import Space

#: Some cells, and for each a row that holds its matrix.
CellMatrices = Iterable[tuple[Array, Array]]


class Target(NamedTuple):
    """A matrix to fill."""

    space: Space
    matrix: PETSc.Mat
    #: For a subspace: W, which interpolates on a cell. The cell's matrix K becomes WᵀKW.
    weights: Array | None = None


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
    # Transposing sorts the indices, in less time than a sort.
    order = np.argsort(space.numbers[: space.free], kind="stable")
    pattern = (incidence[:, order].T.tocsr() @ incidence[:, : space.owned]).T.tocsr()
    rows = pattern.indptr.astype(PETSc.IntType)
    columns = space.numbers[order][pattern.indices]
    del incidence, pattern
    sizes = (space.owned, space.size)
    matrix = PETSc.Mat().createAIJ(
        (sizes, sizes), space.block_size, csr=(rows, columns), comm=space.comm
    )
    matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
    if len(space.layout.fields) == 1 and (modes := rigid_motions(space, 0)):
        matrix.setNearNullSpace(modes)
        modes.destroy()
    return matrix


def projected(matrices: Array, weights: Array) -> Array:
    fine, coarse = weights.shape
    halves = (matrices.reshape(-1, fine) @ weights).reshape(-1, fine, coarse)
    return (weights.T @ halves).reshape(len(matrices), -1)


def fill(targets: Sequence[Target], cell_matrices: CellMatrices) -> None:
    for target in targets:
        target.matrix.zeroEntries()
    for cells, matrices in cell_matrices:
        for space, matrix, weights in targets:
            # PETSc skips negative indices: fixed nodes, and other ranks' rows.
            nodes = space.cell_nodes.T[cells]
            columns = space.numbers[nodes]
            rows = np.where(nodes < space.owned, columns, -1)
            values = matrices if weights is None else projected(matrices, weights)
            matrix.setValuesRCV(rows, columns, values, addv=True)
    for target in targets:
        target.matrix.assemble()
