"""The matrices of the reduced system, in place of the program's in its KSP.

They keep their full size, with a diagonal entry alone in each row and column of the active set.
So a preconditioner keeps its fields, levels and blocks, and can outlive the set it was built for.
"""

from __future__ import annotations

import ctypes

import numpy as np

from ..._bounds import Array, Bounds
from ..._petsc import PETSc, calls, hidden
from ..._system import Point
from ..stored_jacobian import has_entries
from .differences import Differences

_GALERKIN_FOR_BOTH, _GALERKIN_FOR_PMAT = 0, 1  # PCMGGalerkinType
# Their work follows the pattern, so the zeros of the active set are taken out of it for them.
_FOLLOW_PATTERN = ("lu", "cholesky", "gamg", "hypre", "ml")


class ReducedMatrices:
    """They last from solve to solve. The program's own are only read."""

    def __init__(self, snes: PETSc.SNES, like: PETSc.Vec) -> None:
        self._snes = snes.handle  # a reference would keep the SNES alive
        self._work = like.duplicate()
        self.active: Array = np.zeros(like.getLocalSize(), bool)
        #: It rises whenever the active set changes.
        self.changes = 0
        self._differences: Differences | None = None
        self._operator, self._pc_matrix = _Copy(self), _Copy(self)
        self._copied: object = None

    def destroy(self) -> None:
        for part in (self._work, self._differences, self._operator, self._pc_matrix):
            if part is not None:
                part.destroy()

    def hold(self, active: Array) -> bool:
        """True if it is another set, on any rank."""
        (is_new,) = calls.sums(self._work.getComm(), not np.array_equal(active, self.active))
        self.active = active
        self.changes += bool(is_new)
        return bool(is_new)

    def move_to(self, snes: PETSc.SNES, at: Point, bounds: Bounds) -> bool:
        """True if the active set has changed."""
        if snes.getJacobian()[0].getType() == "mffd":
            self._differences = self._differences or Differences(snes, self._work)
            self._differences.move_to(at, bounds)
        return self.hold(bounds.active(at.u.array_r, at.raw.array_r))

    def multiply_all(self, matrix: PETSc.Mat, v: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._differences is not None and matrix.getType() == "mffd":
            self._differences.mult(v, out)
        else:
            matrix.mult(v, out)

    def without_active(self, v: PETSc.Vec) -> PETSc.Vec:
        """A copy, until the next call."""
        np.multiply(v.array_r, ~self.active, out=self._work.array)
        return self._work

    def clear_active(self, v: PETSc.Vec) -> None:
        np.putmask(v.array, self.active, 0)

    def give_to_ksp(self, snes: PETSc.SNES) -> None:
        """For the program's matrices and the active set as they now are."""
        (operator, pc_matrix), ksp = snes.getJacobian()[:2], snes.getKSP()
        pc = ksp.getPC()
        wanted = calls.version_of(operator), calls.version_of(pc_matrix), self.changes, pc.getType()
        if wanted != self._copied:
            self._pc_matrix.make(pc_matrix, pc.getType() in _FOLLOW_PATTERN)
            if operator != pc_matrix:
                self._operator.make(operator, is_compact=False)
            self._copied = wanted
        reduced = (self._pc_matrix if operator == pc_matrix else self._operator).matrix
        if pc.getType() == "mg":
            _prepare_multigrid(pc, self._pc_matrix.matrix, has_entries(operator))
        ksp.setOperators(reduced, self._pc_matrix.matrix)

    def are_in(self, ksp: PETSc.KSP) -> bool:
        return self._copied is not None and ksp.getOperators()[1] == self._pc_matrix.matrix

    def shell_of_operator(self) -> PETSc.Mat:
        """Of a matrix-free one."""
        with calls.borrowed("SNES", self._snes) as snes:
            operator, pc_matrix = snes.getJacobian()[:2]
        copy = self._pc_matrix if operator == pc_matrix else self._operator
        if not copy.matrix:
            copy.make(operator, is_compact=False)
        return copy.matrix


def _prepare_multigrid(pc: PETSc.PC, matrix: PETSc.Mat, operator_has_entries: bool) -> None:
    """A coarse grid has no active set, so its matrix must come from the fine one's."""
    if hidden.is_set_up(pc) and pc.getOperators()[1] != matrix:
        pc.reset()  # or its finest level would keep the other matrix
    galerkin = _GALERKIN_FOR_BOTH if operator_has_entries else _GALERKIN_FOR_PMAT
    calls.call("PCMGSetGalerkin", pc, galerkin)
    if not operator_has_entries:
        pc.setUseAmat(False)


class _Copy:
    """Of one matrix. It stays the same object while the pattern does."""

    def __init__(self, owner: ReducedMatrices) -> None:
        self._owner: ReducedMatrices | None = owner
        self.matrix, self._whole = PETSc.Mat(), PETSc.Mat()
        self._patterns: object = None

    def destroy(self) -> None:
        self.matrix.destroy()
        self._whole.destroy()
        self._owner = None

    def make(self, source: PETSc.Mat, is_compact: bool) -> None:
        assert self._owner is not None
        if not has_entries(source):
            self._wrap(source, self._owner)
            return
        if self._whole and self._patterns == (_pattern(source), _pattern(self._whole)):
            source.copy(self._whole, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            self._whole.destroy()
            self._whole = source.duplicate(copy=True)
            self._patterns = _pattern(source), _pattern(self._whole)
        active = self._owner.active
        (count,) = calls.sums(source.getComm(), np.count_nonzero(active))
        if count:
            _decouple(self._whole, active)
        self.matrix.destroy()
        if is_compact and count and source.getType() in ("seqaij", "mpiaij"):
            self.matrix = _without_zeros(self._whole)
        else:
            self.matrix = calls.from_handle("Mat", self._whole.handle)
        if near_null_space := source.getNearNullSpace():
            self.matrix.setNearNullSpace(near_null_space)

    def _wrap(self, source: PETSc.Mat, owner: ReducedMatrices) -> None:
        if self._patterns != source.handle:
            self.matrix.destroy()
            shell = _Shell(source, owner)
            self.matrix = PETSc.Mat().createPython(source.getSizes(), shell, comm=source.getComm())
            self.matrix.setUp()
            self._patterns = source.handle
        self.matrix.assemble()


def _pattern(matrix: PETSc.Mat) -> tuple[int, int]:
    return calls.version_of(matrix)[0], calls.get("MatGetNonzeroState", matrix, ctypes.c_int64)


def _decouple(matrix: PETSc.Mat, active: Array) -> None:
    """An active row keeps the size of its diagonal entry, so that its units do not matter, and an
    old preconditioner is still of use once the unknown is free again.
    """
    diagonal = matrix.getDiagonal()
    entries = diagonal.array_r.copy()
    is_usable = np.isfinite(entries) & (entries != 0)
    total, count = calls.sums(matrix.getComm(), abs(entries[is_usable]).sum(), is_usable.sum())
    sizes = np.where(is_usable, abs(entries), total / count if count else 1.0)
    if "aij" in matrix.getType():
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    if matrix.getType() in ("seqaij", "mpiaij"):  # which also clears a slope that is infinite
        rows = np.flatnonzero(active).astype(PETSc.IntType) + matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns(rows, 0.0)
    else:
        diagonal.array[:] = ~active
        matrix.diagonalScale(diagonal, diagonal)
    diagonal.array[:] = np.where(active, sizes, entries)
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


def _without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """Those on the diagonal stay."""
    starts, columns, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(*matrix.getOwnershipRange(), dtype=columns.dtype), np.diff(starts))
    kept = np.flatnonzero((values != 0) | (columns == rows))
    csr = np.searchsorted(kept, starts).astype(starts.dtype), columns[kept], values[kept]
    sizes, blocks, comm = matrix.getSizes(), matrix.getBlockSizes(), matrix.getComm()
    compact = PETSc.Mat().createAIJ(sizes, blocks, csr=csr, comm=comm)
    calls.call_if_present("MatPropagateSymmetryOptions", matrix, compact)
    return compact


class _Shell:
    """For a matrix that has only a product."""

    def __init__(self, source: PETSc.Mat, owner: ReducedMatrices) -> None:
        self._source, self._owner = source, owner

    def mult(self, _: PETSc.Mat, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self._owner.multiply_all(self._source, self._owner.without_active(v), out)
        np.copyto(out.array, v.array_r, where=self._owner.active)

    def multTranspose(self, _: PETSc.Mat, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self._source.multTranspose(self._owner.without_active(v), out)
        np.copyto(out.array, v.array_r, where=self._owner.active)

    def getDiagonal(self, _: PETSc.Mat, out: PETSc.Vec) -> None:
        self._source.getDiagonal(out)
        np.putmask(out.array, self._owner.active, 1)

    def destroy(self, _: PETSc.Mat) -> None:
        self._source.destroy()  # our reference to it
