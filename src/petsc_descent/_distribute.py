"""Distributed PETSc objects from NumPy and SciPy ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._petsc import PETSc


def as_scalars(values: Any, name: str, finite: bool = True) -> Any:
    """A copy of an array or sparse matrix with PETSc's scalar type, if no value is lost by that."""
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{name} holds {values.dtype} values, not numbers")
    is_sparse = hasattr(values, "tocsr")
    values = values.tocsr() if is_sparse else np.asarray(values)
    stored = values.data if is_sparse else values
    if finite and not np.isfinite(stored).all():
        raise ValueError(f"{name} holds NaN or infinity")
    if np.iscomplexobj(stored) and np.dtype(PETSc.ScalarType).kind != "c":
        if stored.imag.any():
            raise ValueError(f"{name} holds complex values, and this PETSc is real")
        values = values.real
    return values.astype(PETSc.ScalarType)


def share(size: int, comm: Any) -> slice:
    """The rows that PETSc gives this rank."""
    comm = comm or PETSc.COMM_WORLD
    each, extra = divmod(size, comm.size)
    start, end = (rank * each + min(rank, extra) for rank in (comm.rank, comm.rank + 1))
    return slice(start, end)


def vector_of(values: NDArray[Any], comm: Any) -> PETSc.Vec:
    """From all the values, which every rank has."""
    vector = PETSc.Vec().create(comm)
    vector.setSizes(len(values))
    vector.setUp()
    vector.array[:] = values[slice(*vector.getOwnershipRange())]
    return vector


def matrix_of(rows: Any, shape: tuple[int, int], comm: Any) -> PETSc.Mat:
    """From this rank's `share` of the rows: dense from an array, sparse from a SciPy matrix."""
    if isinstance(rows, np.ndarray):
        matrix = PETSc.Mat().createDense(shape, comm=comm)
        matrix.setUp()
        if rows.size:
            matrix.getDenseArray()[:] = rows
        matrix.assemble()
        return matrix
    rows = rows.tocsr()
    rows.sum_duplicates()
    indices = (part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices))
    values = rows.data.astype(PETSc.ScalarType, copy=False)
    return PETSc.Mat().createAIJ(shape, csr=(*indices, values), comm=comm)
