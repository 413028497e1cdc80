"""What the factorizations inside a preconditioner say of their failure."""

from __future__ import annotations

import ctypes
import enum
import re
import tempfile
from contextlib import suppress

import numpy as np

from ..._petsc import PETSc, calls
from ..inner_pcs import parts
from .rows import largest_over_ranks

_FACTORIZATIONS = ("lu", "ilu", "cholesky", "icc")
# PCFailedReason
_ZERO_PIVOTS, _OUT_OF_MEMORY = (1, 2), 3
# MUMPS's INFOG(1) where its own estimate, or the user's limit, was too small.
_SMALL_WORKSPACE = (-8, -9, -11, -14, -15, -17, -19, -20)


class Fault(enum.IntEnum):
    """The later ones explain the earlier."""

    NONE = 0
    ZERO_PIVOT = 1
    WORKSPACE = 2
    MEMORY = 3


def fault_of(pc: PETSc.PC) -> Fault:
    """On any rank."""
    here = max(_own_fault(part.pc) for part in parts(pc))
    return Fault(largest_over_ranks(pc.getComm(), here))


def zero_pivot_row(pc: PETSc.PC, unknowns: int) -> int | None:
    """Of one that was met on any rank, where the factorization tells it."""
    rows = range(unknowns) if pc.getOperators()[1].getSize()[0] == unknowns else None
    found = -1
    with suppress(Exception):  # or the other ranks would wait for this one
        for part in parts(pc, rows):
            if part.rows is not None and (row := _own_zero_pivot(part.pc)) is not None:
                found = int(part.rows[row])
    found = largest_over_ranks(pc.getComm(), found)
    return found if found >= 0 else None


def _own_fault(pc: PETSc.PC) -> Fault:
    reason = calls.get("PCGetFailedReason", pc, ctypes.c_int)
    if reason > 0 and pc.getType() in _FACTORIZATIONS and pc.getFactorSolverType() == "mumps":
        code = pc.getFactorMatrix().getMumpsInfog(1)
        if code in _SMALL_WORKSPACE:
            return Fault.WORKSPACE
    if reason == _OUT_OF_MEMORY:
        return Fault.MEMORY
    return Fault.ZERO_PIVOT if reason in _ZERO_PIVOTS else Fault.NONE


def _own_zero_pivot(pc: PETSc.PC) -> int | None:
    """Only PETSc's own sparse factorizations with no blocks record it, in their own order."""
    if pc.getType() not in _FACTORIZATIONS or _own_fault(pc) is not Fault.ZERO_PIVOT:
        return None
    matrix = pc.getOperators()[1]
    has_no_blocks = matrix.getType() == "seqaij" or (
        matrix.getType() == "seqsbaij" and matrix.getBlockSize() == 1
    )
    if not has_no_blocks or pc.getFactorSolverType() != "petsc" or not (name := _ordering(pc)):
        return None
    pivot, row = calls.real()(), calls.integer()()
    outputs = ctypes.byref(pivot), ctypes.byref(row)
    calls.call("MatFactorGetErrorZeroPivot", pc.getFactorMatrix(), *outputs)
    if pc.getType() in ("cholesky", "icc"):  # which record the wrong row, but keep the pivots
        pc.getFactorMatrix().getDiagonal(pivots := matrix.createVecLeft())
        small = np.flatnonzero(abs(pivots.array_r) <= 2 * pivot.value)
        pivots.destroy()
        if not small.size:
            return None
        row.value = small[0]
    if name == "natural":
        return row.value
    orders = matrix.getOrdering(name)
    original = int(orders[0].getIndices()[row.value])
    for order in orders:
        order.destroy()
    return original


def _ordering(pc: PETSc.PC) -> str | None:
    """It has no getter, but the view names it."""
    with tempfile.NamedTemporaryFile("r") as file:
        viewer = PETSc.Viewer().createASCII(file.name, comm=PETSc.COMM_SELF)
        pc.view(viewer)
        viewer.destroy()
        text = file.read()
    found = re.search(r"matrix ordering: (\w+)", text)
    return found[1] if found and found[1] != "external" and "in-place" not in text else None
