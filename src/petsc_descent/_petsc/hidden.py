"""The fields of a solver for which PETSc has a setter or a getter, but not both.

Each is found by marking it in a scratch solver, so that no layout is assumed. This is the only
place that touches PETSc's memory. A field that is not found reads as null, and is never written.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any

from . import PETSc
from .calls import call, exists, flag, integer

# The search ends at the mark, inside the structure, which takes about 1,500 bytes.
_SEARCHED_BYTES = 4096
# Values that are no address. A scratch solver never calls them.
_FIRST_MARK, _SECOND_MARK = 0x5EED0010, 0x5EED0020

PreSolve = tuple[int | None, int | None]


def _word(handle: int, offset: int | None) -> int | None:
    return None if offset is None else ctypes.c_void_p.from_address(handle + offset).value


def _find(solver: PETSc.KSP | PETSc.SNES, marks: dict[str, int]) -> dict[str, int | None]:
    words = range(0, _SEARCHED_BYTES, ctypes.sizeof(ctypes.c_void_p))
    return {
        name: next((offset for offset in words if _word(solver.handle, offset) == mark), None)
        for name, mark in marks.items()
    }


@functools.cache
def _snes_offsets() -> dict[str, int | None]:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    lower, upper, residual = (PETSc.Vec().createSeq(1) for _ in range(3))
    call("SNESSetFunction", snes, residual, None, None)
    call("SNESSetUpdate", snes, ctypes.c_void_p(_FIRST_MARK))
    call("SNESVISetComputeVariableBounds", snes, ctypes.c_void_p(_SECOND_MARK))
    call("SNESVISetVariableBounds", snes, lower, upper)
    offsets = _find(snes, {"update": _FIRST_MARK, "bounds": _SECOND_MARK, "lower": lower.handle})
    for scratch in (snes, lower, upper, residual):
        scratch.destroy()
    return offsets


@functools.cache
def _ksp_offsets() -> dict[str, int | None]:
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    set_pre_solve(ksp.handle, (_FIRST_MARK, _SECOND_MARK))
    offsets = _find(ksp, {"function": _FIRST_MARK, "context": _SECOND_MARK})
    ksp.destroy()
    return offsets


@functools.cache
def _linear_iterations_offset() -> int | None:
    """This has a getter and no setter. It follows the iteration number, which has both."""
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setIterationNumber(_FIRST_MARK)
    width = ctypes.sizeof(integer())
    offsets = range(0, _SEARCHED_BYTES, width)
    found = next((o + width for o in offsets if _count(snes, o).value == _FIRST_MARK), None)
    if found is not None:
        count = _count(snes, found)
        before, count.value = count.value, _SECOND_MARK
        found = found if snes.getLinearSolveIterations() == _SECOND_MARK else None
        count.value = before
    snes.destroy()
    return found


def _count(snes: PETSc.SNES, offset: int) -> Any:
    return integer().from_address(snes.handle + offset)


@functools.cache
def _domain_error_offset() -> int | None:
    snes, size = PETSc.SNES().create(PETSc.COMM_SELF), _snes_offsets()["lower"] or 0
    before = ctypes.string_at(snes.handle, size)
    call("SNESSetFunctionDomainError", snes)
    after = ctypes.string_at(snes.handle, size)
    snes.destroy()
    return next((offset for offset in range(size) if before[offset] != after[offset]), None)


def has_domain_error(snes: PETSc.SNES) -> bool:
    """In the last residual, on this rank. The newest versions have dropped the getter."""
    if exists("SNESGetFunctionDomainError"):
        return flag("SNESGetFunctionDomainError", snes)
    offset = _domain_error_offset()
    return offset is not None and bool(ctypes.c_char.from_address(snes.handle + offset).value[0])


def add_linear_iterations(snes: PETSc.SNES, count: int) -> None:
    """Programs check the SNES's count against its KSP's."""
    if (offset := _linear_iterations_offset()) is not None:
        _count(snes, offset).value += count


def has_bounds(snes: PETSc.SNES) -> bool:
    offsets = _snes_offsets()
    return bool(_word(snes.handle, offsets["lower"]) or _word(snes.handle, offsets["bounds"]))


def update_hook(snes: PETSc.SNES) -> Callable[[int], None] | None:
    """The function given to SNESSetUpdate, from any language, taking the iteration number."""
    pointer = _word(snes.handle, _snes_offsets()["update"])
    if not pointer:
        return None
    hook = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, integer())(pointer)

    def run(iteration: int) -> None:
        if code := hook(snes.handle, iteration):
            raise PETSc.Error(code)

    return run


def pre_solve(handle: int) -> PreSolve | None:
    """The function and context given to KSPSetPreSolve, or None where they cannot be found."""
    offsets = _ksp_offsets()
    if None in offsets.values():
        return None
    return _word(handle, offsets["function"]), _word(handle, offsets["context"])


def set_pre_solve(handle: int, hook: PreSolve) -> None:
    call("KSPSetPreSolve", *map(ctypes.c_void_p, (handle, *hook)))
