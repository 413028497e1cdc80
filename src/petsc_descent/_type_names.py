"""Our methods as PETSc types: -snes_type garm, -ksp_type a2dm."""

from __future__ import annotations

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any

from ._petsc import PETSc, calls
from ._petsc.startup import around_initialisation

_CONSTRUCTOR = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
# PETSc holds only their addresses.
_constructors: list[Any] = []


def register() -> None:
    """Make every method a KSP type, and the nonlinear ones SNES types, named in lower case.

    Call it before the solver reads its options. It does not initialise PETSc, and may be repeated.
    """
    module = sys.modules.get("petsc4py.PETSc")
    if module is not None and module.Sys.isInitialized():
        _register_now()
    else:
        around_initialisation(_register_after)


def _register_after(initialise: Callable[[], None]) -> None:
    initialise()
    _register_now()


@functools.cache
def _register_now() -> None:
    from ._solvers import NAMES, SOLVERS

    for name, class_name in NAMES.items():
        solver = SOLVERS[class_name]
        for kind in ["KSP", "SNES"][: 1 + solver._method_type.solves_nonlinear]:
            construct = functools.partial(calls.as_status, _construct, kind, solver)
            _constructors.append(_CONSTRUCTOR(construct))
            calls.call(f"{kind}Register", name.encode(), _constructors[-1])


def _construct(kind: str, context: Callable[[], Any], handle: int) -> None:
    """A Python solver under another name."""
    python = ctypes.c_void_p()
    types = ctypes.c_void_p.in_dll(calls.library(), f"{kind}List")
    calls.call("PetscFunctionListFind_Private", types, b"python", ctypes.byref(python))
    if code := _CONSTRUCTOR(python.value or 0)(handle):
        raise PETSc.Error(code)
    solver = calls.from_handle(kind, handle)
    solver.setPythonContext(context())
    solver.destroy()  # our reference to it
