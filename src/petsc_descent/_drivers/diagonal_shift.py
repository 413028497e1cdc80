"""A diagonal that is added to a program's matrices for a while, and taken off exactly.

It is done in place. A copy would lose what a preconditioner holds of the matrix: its finest
level, its blocks, its near null space and its context.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from .._petsc import PETSc, calls


def those_with_entries(operator: PETSc.Mat, pc_matrix: PETSc.Mat) -> list[PETSc.Mat]:
    matrices = [operator] if operator == pc_matrix else [operator, pc_matrix]
    return list(filter(_can_shift, matrices))


def _can_shift(matrix: PETSc.Mat) -> bool:
    if matrix.getType() == "nest":
        return all(_can_shift(block) for block, _ in _diagonal_blocks(matrix) if block)
    return calls.stores_entries(matrix)


@contextmanager
def shifted(matrix: PETSc.Mat, shift: PETSc.Vec) -> Iterator[None]:
    """A row with no shift is not touched, so a saddle point's pattern needs no diagonal there."""
    with ExitStack() as stack:
        if matrix.getType() == "nest":
            stack.callback(matrix.assemble)
            for block, rows in _diagonal_blocks(matrix):
                if block:
                    part = shift.getSubVector(rows)
                    stack.enter_context(shifted(block, part))
                    shift.restoreSubVector(rows, part)
            matrix.assemble()
        else:
            has_shift, diagonal = shift.array_r != 0, matrix.getDiagonal()
            entries = diagonal.array_r[has_shift]
            diagonal.destroy()
            if calls.sums(matrix.getComm(), not entries.all())[0] and "aij" in matrix.getType():
                # A row of zeros may have no place for its diagonal entry.
                matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            _set_diagonal(matrix, has_shift, entries + shift.array_r[has_shift])
            stack.callback(_set_diagonal, matrix, has_shift, entries)
        yield


def _diagonal_blocks(matrix: PETSc.Mat) -> list[tuple[PETSc.Mat, PETSc.IS]]:
    rows = matrix.getNestISs()[0]
    return [(matrix.getNestSubMatrix(k, k), indices) for k, indices in enumerate(rows)]


def _set_diagonal(matrix: PETSc.Mat, is_set: np.ndarray, values: np.ndarray) -> None:
    starts = np.r_[0, np.cumsum(is_set)].astype(PETSc.IntType)
    columns = np.flatnonzero(is_set).astype(PETSc.IntType) + matrix.getOwnershipRange()[0]
    matrix.setValuesCSR(starts, columns, values)
    matrix.assemble()


@contextmanager
def coarse_levels_shifted(pc: PETSc.PC, shift: PETSc.Vec) -> Iterator[None]:
    """Of a multigrid that has been set up, where the program forms the matrix of each level."""
    with ExitStack() as stack:
        galerkin = pc.getType() == "mg" and calls.get("PCMGGetGalerkin", pc, ctypes.c_int)
        is_galerkin = galerkin in (calls.GALERKIN_FOR_BOTH, calls.GALERKIN_FOR_PMAT)
        if pc.getType() == "mg" and not is_galerkin:
            for level in range(pc.getMGLevels() - 1, 0, -1):
                matrices = pc.getMGSmoother(level - 1).getOperators()
                coarse = matrices[1].createVecLeft()
                stack.callback(coarse.destroy)
                calls.call("MatRestrict", pc.getMGRestriction(level), shift, coarse)
                shift = coarse
                for matrix in those_with_entries(*matrices):
                    stack.enter_context(shifted(matrix, shift))
        yield
