"""Choosing a SNES's method by a name or a context, and its tolerances."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

# PETSc loads these by name, so this package need not import them.
_PLUGINS = {name.lower(): name for name in ("GARM", "ARDM", "Nesterov", "Euler")}


def select(snes: PETSc.SNES, method: Any, has_bounds: bool = False) -> None:
    if has_bounds and isinstance(method, str) and method.lower() == "newtonls":
        method = "vinewtonrsls"
    if not isinstance(method, str):
        snes.setType("python")
        snes.setPythonContext(method() if isinstance(method, type) else method)
    elif name := _PLUGINS.get(method.lower().removeprefix("petsc_descent.")):
        snes.setType("python")
        snes.setPythonType(f"petsc_descent.{name}")
    else:
        try:
            snes.setType(method.lower())
        except PETSc.Error:
            raise ValueError(
                f"unknown method {method!r}: choose one of {', '.join(_PLUGINS.values())}, "
                "or a SNES type such as newtonls"
            ) from None


def uses_pc(snes: PETSc.SNES) -> bool:
    kind = snes.getType()
    return kind.startswith(("python", "newton", "vinewton")) or kind in _PLUGINS


def is_reduced_newton(snes: PETSc.SNES) -> bool:
    """Its matrices change their size with the active set."""
    return snes.getType().startswith("vinewton")


def is_garm(snes: PETSc.SNES) -> bool:
    if snes.getType() != "python":
        return snes.getType() == "garm"
    return any(kind.__name__ == "GARM" for kind in type(snes.getPythonContext()).__mro__)


def check_keeps_bounds(snes: PETSc.SNES) -> None:
    if not (is_garm(snes) or is_reduced_newton(snes)):
        name = type(snes.getPythonContext()).__name__ if snes.getType() == "python" else None
        raise ValueError(
            f"{name or snes.getType()} cannot keep bounds: use GARM, vinewtonrsls or vinewtonssls"
        )


def takes_newtons_steps(snes: PETSc.SNES) -> bool:
    if snes.getType() != "python":
        return snes.getType() in ("newtonls", "garm")
    return is_garm(snes) and PETSc.Options().getString("pc_type", "") != "none"


def set_tolerances(snes: PETSc.SNES, rtol: float | None, atol: float | None) -> None:
    if not 0 <= (rtol or 0) < 1:
        raise ValueError(f"rtol must be in [0, 1), not {rtol}")
    if not (atol or 0) >= 0:
        raise ValueError(f"atol must be 0 or more, not {atol}")
    if rtol is not None or atol is not None:
        # A tolerance that is given is the test, not one of three.
        snes.setTolerances(rtol or 0, atol or 0, stol=0)
