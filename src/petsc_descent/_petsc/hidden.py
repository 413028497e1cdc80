"""The fields of a solver for which PETSc has a setter or a getter, but not both.

Each is found by marking it in a scratch solver, so that no layout is assumed. Only this,
`hidden_vi` and `graft` touch PETSc's memory. A field that is not found reads as null,
and is never written.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any

from . import PETSc
from .calls import address, call, exists, flag, get, integer, real
from .constructors import NEWTON, petscs_newton

# The search ends at the mark, inside the structure, which takes about 1,500 bytes.
_SEARCHED_BYTES = 4096
# Values that are no address. A scratch solver never calls them.
FIRST_MARK, _SECOND_MARK = 0x5EED0010, 0x5EED0020
WORD = ctypes.sizeof(ctypes.c_void_p)
# Two functions of one library lie closer together than this.
_LIBRARY_BYTES = 1 << 28

PreSolve = tuple[int | None, int | None]


def word(handle: int, offset: int | None) -> int | None:
    return None if offset is None else ctypes.c_void_p.from_address(handle + offset).value


def find(solver: PETSc.Object, marks: dict[str, int]) -> dict[str, int | None]:
    words = range(0, _SEARCHED_BYTES, WORD)
    return {
        name: next((offset for offset in words if word(solver.handle, offset) == mark), None)
        for name, mark in marks.items()
    }


def _first_change(scratch: PETSc.Object, size: int | None, *setter: Any) -> int | None:
    """The first byte that a call changes, among those that are known to lie in the structure."""
    before = ctypes.string_at(scratch.handle, size or 0)
    call(setter[0], scratch, *setter[1:])
    after = ctypes.string_at(scratch.handle, size or 0)
    return next((offset for offset in range(size or 0) if before[offset] != after[offset]), None)


@functools.cache
def snes_offsets() -> dict[str, int | None]:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    lower, upper, residual = (PETSc.Vec().createSeq(1) for _ in range(3))
    call("SNESSetFunction", snes, residual, None, None)
    call("SNESSetUpdate", snes, ctypes.c_void_p(FIRST_MARK))
    call("SNESVISetComputeVariableBounds", snes, ctypes.c_void_p(_SECOND_MARK))
    call("SNESVISetVariableBounds", snes, lower, upper)
    vectors = {"lower": lower.handle, "upper": upper.handle, "residual": residual.handle}
    offsets = find(snes, {"update": FIRST_MARK, "bounds": _SECOND_MARK, **vectors})
    call("SNESSetConvergenceTest", snes, ctypes.c_void_p(FIRST_MARK + _SECOND_MARK), None, None)
    offsets |= find(snes, {"test": FIRST_MARK + _SECOND_MARK})
    for scratch in (snes, lower, upper, residual):
        scratch.destroy()
    return offsets


@functools.cache
def newtons_solve() -> Callable[[int], int] | None:
    """The loop of `newtonls`. It keeps no state of its own, so it can run on a SNES of any type.

    In the table of a type's functions, the test is followed by its destructor, the set-up and this.
    """
    if (offset := snes_offsets()["test"]) is None:
        return None
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    with petscs_newton():
        snes.setType(NEWTON)
    set_up, solve = (word(snes.handle, offset + k * WORD) or 0 for k in (2, 3))
    snes.destroy()
    if max(abs(function - address("SNESSolve")) for function in (set_up, solve)) > _LIBRARY_BYTES:
        return None
    return ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(solve)


@functools.cache
def _ksp_offsets() -> dict[str, int | None]:
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    set_pre_solve(ksp.handle, (FIRST_MARK, _SECOND_MARK))
    offsets = find(ksp, {"function": FIRST_MARK, "context": _SECOND_MARK})
    call("KSPSetPostSolve", ksp, ctypes.c_void_p(FIRST_MARK + _SECOND_MARK), None)
    offsets |= find(ksp, {"post-solve": FIRST_MARK + _SECOND_MARK})
    ksp.destroy()
    return offsets


@functools.cache
def _petscs_solve_hooks() -> tuple[int | None, ...]:
    """The older versions put Eisenstat and Walker's rule there, in the KSP of every SNES."""
    snes, offsets = PETSc.SNES().create(PETSc.COMM_SELF), _ksp_offsets()
    hooks = [word(snes.getKSP().handle, offsets[name]) for name in ("function", "post-solve")]
    snes.destroy()
    return None, *hooks


@functools.cache
def _block_solve_offset() -> int | None:
    """The one function that `preonly` has and GMRES lacks."""
    direct, gmres = (PETSc.KSP().create(PETSc.COMM_SELF) for _ in range(2))
    direct.setType("preonly")
    gmres.setType("gmres")
    words = range(0, _ksp_offsets()["function"] or 0, WORD)
    found = [
        offset
        for offset in words
        if abs((word(direct.handle, offset) or 0) - address("KSPSolve")) < _LIBRARY_BYTES
        and not word(gmres.handle, offset)
    ]
    direct.destroy()
    gmres.destroy()
    return found[0] if found else None


@functools.cache
def _pc_offsets() -> tuple[list[int], int | None]:
    """Of the hooks before and after a solve, and of the byte that tells of a set-up."""
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    matrix = PETSc.Mat().createDense(1, comm=PETSc.COMM_SELF)
    matrix.setUp()
    matrix.assemble()
    pc.setType("shell")
    pc.setOperators(matrix)
    size, mark = find(pc, {"matrix": matrix.handle})["matrix"], ctypes.c_void_p(FIRST_MARK)
    hooks = [_first_change(pc, size, f"PCShellSet{when}Solve", mark) for when in ("Pre", "Post")]
    if exists("PCSetPreSolve"):
        call("PCSetPreSolve", pc, mark)
        hooks.append(find(pc, {"hook": FIRST_MARK})["hook"])
    pc.setUp()
    set_up = _first_change(pc, size, "PCReset")
    pc.destroy()
    matrix.destroy()
    return [offset - offset % WORD for offset in hooks if offset is not None], set_up


@functools.cache
def _linear_iterations_offset() -> int | None:
    """This has a getter and no setter. It follows the iteration number, which has both."""
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setIterationNumber(FIRST_MARK)
    width = ctypes.sizeof(integer())
    offsets = range(0, _SEARCHED_BYTES, width)
    found = next((o + width for o in offsets if _count(snes, o).value == FIRST_MARK), None)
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
def _norms_offset() -> int | None:
    """Those of the update and of x have getters and no setters. They follow the residual's."""
    snes, width = PETSc.SNES().create(PETSc.COMM_SELF), ctypes.sizeof(real())
    changed = _first_change(snes, snes_offsets()["lower"], "SNESSetFunctionNorm", real()(0.1))
    found = None if changed is None else changed - changed % width + width
    if found is not None:
        norms = (real() * 2).from_address(snes.handle + found)
        before, norms[:] = norms[:], (2, 3)
        read = [get(f"SNESGet{name}Norm", snes, real()) for name in ("Update", "Solution")]
        found, norms[:] = found if read == [2, 3] else None, before
    snes.destroy()
    return found


@functools.cache
def _domain_error_offset(of: str) -> int | None:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    offset = _first_change(snes, snes_offsets()["lower"], f"SNESSet{of}DomainError")
    snes.destroy()
    return offset


def _byte(thing: PETSc.Object, offset: int | None) -> ctypes.c_uint8:
    if offset is None:
        return ctypes.c_uint8()
    return ctypes.c_uint8.from_address(thing.handle + offset)


def has_domain_error(snes: PETSc.SNES) -> bool:
    """In the last residual, on this rank. The newest versions have dropped the getter."""
    if exists("SNESGetFunctionDomainError"):
        return flag("SNESGetFunctionDomainError", snes)
    return bool(_byte(snes, _domain_error_offset("Function")).value)


def take_jacobian_domain_error(snes: PETSc.SNES) -> bool:
    """On this rank. It is cleared, which PETSc does only after the solve, or never."""
    byte = _byte(snes, _domain_error_offset("Jacobian"))
    was_set, byte.value = bool(byte.value), 0
    return was_set


def set_norms(snes: PETSc.SNES, size: float, step: float) -> None:
    """What SNESGetSolutionNorm and SNESGetUpdateNorm give."""
    if (offset := _norms_offset()) is not None:
        real().from_address(snes.handle + offset).value = step
        real().from_address(snes.handle + offset + ctypes.sizeof(real())).value = size


def add_linear_iterations(snes: PETSc.SNES, count: int) -> None:
    """Programs check the SNES's count against its KSP's."""
    if (offset := _linear_iterations_offset()) is not None:
        _count(snes, offset).value += count


def update_hook(snes: PETSc.SNES) -> Callable[[int], None] | None:
    """The function given to SNESSetUpdate, from any language, taking the iteration number."""
    pointer = word(snes.handle, snes_offsets()["update"])
    if not pointer:
        return None
    hook = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, integer())(pointer)

    def run(iteration: int) -> None:
        if code := hook(snes.handle, iteration):
            raise PETSc.Error(code)

    return run


def is_set_up(pc: PETSc.PC) -> bool:
    return bool(_byte(pc, _pc_offsets()[1]).value)


def pc_has_solve_hooks(pc: PETSc.PC) -> bool:
    return any(word(pc.handle, offset) for offset in _pc_offsets()[0])


def ksp_has_solve_hooks(ksp: PETSc.KSP) -> bool:
    """Whether the program has called KSPSetPreSolve or KSPSetPostSolve."""
    hooks = (word(ksp.handle, _ksp_offsets()[name]) for name in ("function", "post-solve"))
    return any(hook not in _petscs_solve_hooks() for hook in hooks)


def can_watch_solves() -> bool:
    return None not in (*_ksp_offsets().values(), _block_solve_offset())


def solve_column_by_column(ksp: PETSc.KSP) -> Callable[[], None]:
    """Only then does KSPMatSolve call the pre-solve hook. Gives the function that undoes this."""
    offset, its_type = _block_solve_offset(), ksp.getType()
    assert offset is not None
    field = ctypes.c_void_p.from_address(ksp.handle + offset)
    block_solve, field.value = field.value, None

    def restore() -> None:
        if ksp.getType() == its_type and not field.value:
            field.value = block_solve

    return restore


def pre_solve(handle: int) -> PreSolve:
    """The function and context given to KSPSetPreSolve."""
    offsets = _ksp_offsets()
    return word(handle, offsets["function"]), word(handle, offsets["context"])


def set_pre_solve(handle: int, hook: PreSolve) -> None:
    call("KSPSetPreSolve", *map(ctypes.c_void_p, (handle, *hook)))
