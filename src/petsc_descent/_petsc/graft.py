"""Our functions in place of some of a `vinewtonrsls`, which keeps its type and its private data.

A Python SNES cannot stand in for it: SNESVISetRedundancyCheck and SNESVIGetInactiveSet take
whatever a SNES has for that data. The fields are found as those in `hidden` are.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from . import PETSc
from .calls import as_status, call, get
from .constructors import REDUCED_SPACE, petscs_newton
from .hidden import FIRST_MARK, WORD, find, newtons_solve, snes_offsets, word

#: Words after the convergence test in the table of a type's functions, and their arguments.
_FUNCTIONS = {
    "solve": (3, 1),
    "view": (4, 2),
    "setfromoptions": (5, 2),
    "destroy": (6, 1),
    "reset": (7, 1),
}
# The private data has a function and its context, and then two index sets.
_REDUNDANCY_CHECK, _INACTIVE_SET = 0, 3 * WORD
# Between the pointer to that data and the iteration number lie at most three integers.
_WORDS_BEFORE_ITERATION = 4


class _Layout(NamedTuple):
    table: int
    data: int
    #: A function of petsc4py's, which calls an attribute of the object that it is given.
    caller: int


def _field(address: int) -> ctypes.c_void_p:
    return ctypes.c_void_p.from_address(address)


def _find_data() -> int | None:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setIterationNumber(FIRST_MARK)
    end = next((o for o in range(0, snes_offsets()["lower"] or 0, 4) if _is_mark(snes, o)), 0)
    before = [end - end % WORD - k * WORD for k in range(1, _WORDS_BEFORE_ITERATION + 1) if end]
    empty = [offset for offset in before if not word(snes.handle, offset)]
    with petscs_newton():
        snes.setType(REDUCED_SPACE)
    found = next((offset for offset in empty if word(snes.handle, offset)), None)
    if data := word(snes.handle, found):
        call("SNESVISetRedundancyCheck", snes, ctypes.c_void_p(FIRST_MARK), None)
        _field(data + _INACTIVE_SET).value = FIRST_MARK + 1
        marks = word(data, _REDUNDANCY_CHECK), get("SNESVIGetInactiveSet", snes, ctypes.c_void_p)
        found = found if marks == (FIRST_MARK, FIRST_MARK + 1) else None
        _field(data + _INACTIVE_SET).value = None
    snes.destroy()
    return found


def _is_mark(snes: PETSc.SNES, offset: int) -> bool:
    return ctypes.c_int32.from_address(snes.handle + offset).value == FIRST_MARK


def _find_caller() -> int | None:
    """ctypes would swallow the program's exceptions. petsc4py's callback for a TS's pre-step passes
    them on, takes only the object, and uses no more of that than every PETSc object has.
    """
    ts = PETSc.TS().create(PETSc.COMM_SELF)
    call("TSSetPreStep", ts, ctypes.c_void_p(FIRST_MARK))
    offset = find(ts, {"pre-step": FIRST_MARK})["pre-step"]
    ts.setPreStep(print)
    caller = word(ts.handle, offset) if ts.getAttr("__prestep__") == (print, (), {}) else None
    ts.destroy()
    return caller


@functools.cache
def _layout() -> _Layout | None:
    table, data, caller = snes_offsets()["test"], _find_data(), _find_caller()
    if table is None or data is None or caller is None or newtons_solve() is None:
        return None
    return _Layout(table, data, caller)


def is_possible() -> bool:
    return _layout() is not None


def _known_layout() -> _Layout:
    layout = _layout()
    assert layout is not None
    return layout


def _slot(handle: int, name: str) -> ctypes.c_void_p:
    return _field(handle + _known_layout().table + _FUNCTIONS[name][0] * WORD)


def _signature(name: str) -> Any:
    return ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * _FUNCTIONS[name][1])


@functools.cache
def _callback(name: str, function: Callable[..., None]) -> Any:
    """PETSc holds only its address."""
    return _signature(name)(functools.partial(as_status, function))


@functools.cache
def _petscs_own() -> dict[str, int | None]:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    with petscs_newton():
        snes.setType(REDUCED_SPACE)
    functions = {name: _slot(snes.handle, name).value for name in _FUNCTIONS}
    snes.destroy()
    return functions


def install(snes: PETSc.SNES, solve: Callable[[int], None], **others: Callable[..., None]) -> None:
    """Each takes handles. Only `solve` can raise to the program."""
    snes.setAttr("__prestep__", (lambda thing: solve(thing.handle), (), {}))
    _slot(snes.handle, "solve").value = _known_layout().caller
    for name, function in others.items():
        address = ctypes.cast(_callback(name, function), ctypes.c_void_p)
        _slot(snes.handle, name).value = address.value


def remove(handle: int) -> None:
    for name, function in _petscs_own().items():
        _slot(handle, name).value = function


def call_petscs(name: str, *handles: int | None) -> None:
    if code := _signature(name)(_petscs_own()[name])(*handles):
        raise PETSc.Error(code)


def has_redundancy_check(snes: PETSc.SNES) -> bool:
    return bool(word(word(snes.handle, _known_layout().data) or 0, _REDUNDANCY_CHECK))


@contextmanager
def showing_inactive_set(snes: PETSc.SNES, rows: PETSc.IS) -> Iterator[None]:
    """To SNESVIGetInactiveSet."""
    field = _field((word(snes.handle, _known_layout().data) or 0) + _INACTIVE_SET)
    field.value = rows.handle
    try:
        yield
    finally:
        field.value = None
