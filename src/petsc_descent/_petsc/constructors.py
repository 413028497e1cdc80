"""The constructors behind PETSc's type names."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from . import PETSc, calls

NEWTON, REDUCED_SPACE = "newtonls", "vinewtonrsls"
Constructor = Callable[[int], None]

_IN_C = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
# PETSc holds only their addresses.
_registered: list[Any] = []
# One entry for each `petscs_newton` that has been entered.
_demands: list[None] = []


def find(kind: str, name: str) -> Constructor:
    """The one that is registered now."""
    calls.call(f"{kind}InitializePackage")
    types = ctypes.c_void_p.from_address(calls.address(f"{kind}List"))
    pointer = ctypes.c_void_p()
    calls.call("PetscFunctionListFind_Private", types, name.encode(), ctypes.byref(pointer))

    def construct(handle: int) -> None:
        if code := _IN_C(pointer.value or 0)(handle):
            raise PETSc.Error(code)

    return construct


def register(kind: str, name: str, construct: Constructor) -> None:
    _registered.append(_IN_C(functools.partial(calls.as_status, construct)))
    calls.call(f"{kind}Register", name.encode(), _registered[-1])


@contextmanager
def petscs_newton() -> Iterator[None]:
    """In this block, `newtonls` and `vinewtonrsls` are never replaced."""
    _demands.append(None)
    try:
        yield
    finally:
        _demands.pop()


def may_replace_newton() -> bool:
    return not _demands


def rebuild_as(snes: PETSc.SNES, type_name: str) -> None:
    """Give a SNES the workings of this type. It keeps its name and its line search."""
    name, side = snes.getType(), calls.get("SNESGetNPCSide", snes, ctypes.c_int)
    # SNESSetType spares the line search of a SNES that has no name.
    calls.call("PetscObjectChangeTypeName", snes, None)
    with petscs_newton():
        snes.setType(type_name)
    calls.call("PetscObjectChangeTypeName", snes, name.encode())
    calls.call("SNESSetNPCSide", snes, side)
