"""Our methods as PETSc types: -snes_type garm, -ksp_type a2dm, and GARM as newtonls."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

from ._petsc import calls, constructors
from ._petsc.constructors import NEWTON, REDUCED_SPACE, Constructor
from ._petsc.startup import around_initialisation

_replaces_newton = False


def register(*, replace_newton: bool = False) -> None:
    """Make every method a KSP type, and the nonlinear ones SNES types, named in lower case.

    With `replace_newton`, every SNES that becomes a `newtonls` or a `vinewtonrsls` from now on runs
    GARM under that name. Call it before the solver is given its type or reads its options. It does
    not initialise PETSc, and may be repeated.
    """
    global _replaces_newton
    _replaces_newton = _replaces_newton or bool(replace_newton)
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

    def add(kind: str, name: str, construct: Callable[..., None], *arguments: Any) -> None:
        constructors.register(kind, name, functools.partial(construct, *arguments))

    python, newton = constructors.find("KSP", "python"), constructors.find("SNES", NEWTON)
    for name, class_name in NAMES.items():
        solver = SOLVERS[class_name]
        add("KSP", name, _construct_ksp, python, solver)
        if solver._method_type.solves_nonlinear:
            add("SNES", name, _construct_snes, newton, solver)
    add("SNES", NEWTON, _construct_newton, newton, SOLVERS["GARM"])
    reduced_space = constructors.find("SNES", REDUCED_SPACE)
    add("SNES", REDUCED_SPACE, _construct_reduced_space, reduced_space, SOLVERS["GARM"])
    # ASPIN is a newtonls with parts of its own.
    add("SNES", "aspin", constructors.petscs_newton()(constructors.find("SNES", "aspin")))


def _construct_ksp(python: Constructor, context: Callable[[], Any], handle: int) -> None:
    python(handle)
    with calls.borrowed("KSP", handle) as ksp:
        ksp.setPythonContext(context())


def _construct_snes(newton: Constructor, context: Callable[[], Any], handle: int) -> None:
    from ._drivers.line_search import LineSearch

    with calls.borrowed("SNES", handle) as snes:
        if snes.getType() != NEWTON:  # which starts with a new one, as PETSc's does
            LineSearch.put_back(snes)
        newton(handle)  # or it might keep an earlier type's word that it uses no KSP
        constructors.rebuild_as(snes, "python")
        snes.setPythonContext(context())


def _construct_newton(newton: Constructor, garm: Callable[[], Any], handle: int) -> None:
    from ._drivers.line_search import LineSearch

    if _replaces_newton and constructors.may_replace_newton():
        _construct_snes(newton, garm, handle)
        return
    newton(handle)
    with calls.borrowed("SNES", handle) as snes:
        LineSearch(snes).keep_for_another_type(snes)


def _construct_reduced_space(petscs: Constructor, garm: Any, handle: int) -> None:
    from ._drivers.bounds import hooks

    petscs(handle)
    if _replaces_newton and constructors.may_replace_newton():
        with calls.borrowed("SNES", handle) as snes:
            hooks.replace(snes, garm._method_type())
