"""A reduced matrix of full size, with a diagonal entry alone in each active row and column.

On it a preconditioner keeps its fields, levels and blocks.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import numpy as np

from ..._bounds import Array
from ..._petsc import PETSc, calls
from ..stored_jacobian import has_entries

Product = Callable[["PETSc.Mat", "PETSc.Vec", "PETSc.Vec"], None]


class Decoupled:
    """Of one matrix. It stays the same object for as long as that keeps its pattern."""

    def __init__(self) -> None:
        self.matrix = PETSc.Mat()
        self._made_from: object = None

    def destroy(self) -> None:
        self.matrix.destroy()
        self._made_from = None

    def make(self, source: PETSc.Mat, active: Array, multiply: Product) -> None:
        """`multiply` gives a product with a source that has no entries."""
        if not has_entries(source):
            self._wrap(source, active, multiply)
            return
        if self.matrix and self._made_from == (_pattern(source), _pattern(self.matrix)):
            source.copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            self.matrix.destroy()
            self.matrix = source.duplicate(copy=True)
            self._made_from = _pattern(source), _pattern(self.matrix)
        if calls.sums(source.getComm(), active.any())[0]:
            _decouple(self.matrix, active)
        if near_null_space := source.getNearNullSpace():
            self.matrix.setNearNullSpace(near_null_space)

    def _wrap(self, source: PETSc.Mat, active: Array, multiply: Product) -> None:
        if self._made_from != source.handle:
            self.matrix.destroy()
            shell = _Shell(source, multiply)
            self.matrix = PETSc.Mat().createPython(source.getSizes(), shell, comm=source.getComm())
            self.matrix.setUp()
            self._made_from = source.handle
        self.matrix.getPythonContext().active = active
        self.matrix.assemble()


def diagonal_sizes(diagonal: PETSc.Vec) -> Array:
    """For the active rows. Their units then do not matter, and an old preconditioner is still of
    use once an unknown is free again.
    """
    sizes = abs(diagonal.array_r)
    is_usable = (sizes > 0) & (sizes < np.inf)
    total, count = calls.sums(diagonal.getComm(), sizes.sum(where=is_usable), is_usable.sum())
    return np.where(is_usable, sizes, total / count if count else 1.0)


def _pattern(matrix: PETSc.Mat) -> tuple[int, int]:
    return calls.version_of(matrix)[0], calls.get("MatGetNonzeroState", matrix, ctypes.c_int64)


def _decouple(matrix: PETSc.Mat, active: Array) -> None:
    diagonal = matrix.getDiagonal()
    entries = np.where(active, diagonal_sizes(diagonal), diagonal.array_r)
    if "aij" in matrix.getType():
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    if matrix.getType() in ("seqaij", "mpiaij"):  # which also clears a slope that is infinite
        rows = np.flatnonzero(active).astype(PETSc.IntType) + matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns(rows, 0.0)
    else:
        diagonal.array[:] = ~active
        matrix.diagonalScale(diagonal, diagonal)
    diagonal.array[:] = entries
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


class _Shell:
    active: Array

    def __init__(self, source: PETSc.Mat, multiply: Product) -> None:
        self._source, self._multiply = calls.from_handle("Mat", source.handle), multiply
        self._free = source.createVecRight()

    def _free_part(self, v: PETSc.Vec) -> PETSc.Vec:
        np.multiply(v.array_r, ~self.active, out=self._free.array)
        return self._free

    def mult(self, _: PETSc.Mat, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self._multiply(self._source, self._free_part(v), out)
        np.copyto(out.array, v.array_r, where=self.active)

    def multTranspose(self, _: PETSc.Mat, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self._source.multTranspose(self._free_part(v), out)
        np.copyto(out.array, v.array_r, where=self.active)

    def getDiagonal(self, _: PETSc.Mat, out: PETSc.Vec) -> None:
        self._source.getDiagonal(out)
        np.putmask(out.array, self.active, 1)

    def destroy(self, _: PETSc.Mat) -> None:
        self._source.destroy()  # our reference to it
        self._free.destroy()
