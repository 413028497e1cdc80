"""The preconditioners inside a preconditioner, and the failures that they keep."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._petsc import PETSc, calls, hidden

_GETTER_OF_KSP = {
    "redundant": "PCRedundantGetKSP",
    "ksp": "PCKSPGetKSP",
    "telescope": "PCTelescopeGetKSP",
}


class Part(NamedTuple):
    pc: PETSc.PC
    #: The program's number for each of its rows, where those are known.
    rows: Any


def parts(pc: PETSc.PC, rows: Any = None) -> Iterator[Part]:
    """It and those inside it, at any depth, on this rank."""
    yield Part(pc, rows)
    if hidden.is_set_up(pc):
        for part in inner(pc, rows):
            yield from parts(*part)


def inner(pc: PETSc.PC, rows: Any = None) -> Iterator[Part]:
    kind = pc.getType()
    if kind in _GETTER_OF_KSP:
        if handle := calls.get(_GETTER_OF_KSP[kind], pc, ctypes.c_void_p):
            yield Part(
                calls.from_handle("KSP", handle).getPC(), None if kind == "telescope" else rows
            )
    elif kind == "composite":
        count = calls.get("PCCompositeGetNumberPC", pc, calls.integer())
        yield from (Part(pc.getCompositePC(index), rows) for index in range(count))
    elif kind == "bjacobi":
        start = pc.getOperators()[1].getOwnershipRange()[0]
        for block in _blocks("PCBJacobiGetSubKSP", pc):
            is_known = rows is not None and block.getComm().size == 1
            yield Part(block, rows[start:] if is_known else None)
            start += block.getOperators()[1].getLocalSize()[0]
    elif kind == "asm":
        sets = ctypes.POINTER(ctypes.c_void_p)()
        calls.call("PCASMGetLocalSubdomains", pc, None, ctypes.byref(sets), None)
        for index, block in enumerate(_blocks("PCASMGetSubKSP", pc)):
            own = calls.from_handle("IS", sets[index]).getIndices()
            yield Part(block, None if rows is None else [rows[row] for row in own])
    elif kind == "fieldsplit":
        yield from (Part(ksp.getPC(), None) for ksp in pc.getFieldSplitSubKSP())
    elif kind in ("mg", "gamg"):
        for level in range(pc.getMGLevels()):
            is_finest = level == pc.getMGLevels() - 1
            yield Part(pc.getMGSmoother(level).getPC(), rows if is_finest else None)


def _blocks(getter: str, pc: PETSc.PC) -> list[PETSc.PC]:
    number, solvers = calls.integer()(), ctypes.POINTER(ctypes.c_void_p)()
    calls.call(getter, pc, ctypes.byref(number), None, ctypes.byref(solvers))
    return [calls.from_handle("KSP", solvers[index]).getPC() for index in range(number.value)]


def any_has_failed(pc: PETSc.PC) -> bool:
    """On this rank. Not every kind passes on the failure of an inner one."""
    return any(calls.has_failed(part.pc) for part in parts(pc))


def clear_failures(pc: PETSc.PC) -> None:
    """An incomplete factorisation that once met a zero pivot stays failed until it is reset, MUMPS
    until it is given what looks like a new pattern, and SOR while its matrix keeps the error.
    """
    for part, _ in reversed(list(parts(pc))):
        calls.call("PCSetFailedReason", part, 0)
        if part is pc or hidden.is_set_up(part):
            operators = part.getOperators()
            calls.call("MatFactorClearError", matrix := operators[1])
            if matrix.getType() in ("mpiaij", "mpibaij", "mpisbaij"):
                calls.call("MatFactorClearError", matrix.getDiagonalBlock())
            if part.getType() in ("ilu", "icc", "bjacobi"):
                part.reset()
            calls.call("PCSetOperators", part, None, None)
            part.setOperators(*operators)
