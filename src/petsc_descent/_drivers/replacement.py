"""GARM under the name newtonls, and where it gives PETSc's Newton back."""

from __future__ import annotations

import ctypes

from .._methods.options import FLAG
from .._petsc import PETSc, calls, constructors

_DEFAULT_FUNCTION, _PRECONDITIONED_FUNCTION = -1, 1  # SNESFunctionType


def is_declined(snes: PETSc.SNES) -> bool:
    database, option = PETSc.Options(), f"-{snes.getOptionsPrefix() or ''}snes_replace_newton"
    return database.hasName(option) and not FLAG.convert(database.getString(option, ""), option)


def needs_newtons_own_steps(snes: PETSc.SNES) -> bool:
    """A smoother takes a set number of them, and a nonlinear preconditioner acts on each."""
    return snes.hasNPC() or snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS


def give_back(snes: PETSc.SNES, during_set_up: bool) -> None:
    constructors.rebuild_as(snes, constructors.NEWTON)
    if during_set_up:  # where PETSc has called ours in place of Newton's
        calls.call("SNESSetUpMatrices", snes)
        is_left = calls.get("SNESGetNPCSide", snes, ctypes.c_int) == PETSc.PC.Side.LEFT
        if is_left and calls.get("SNESGetFunctionType", snes, ctypes.c_int) == _DEFAULT_FUNCTION:
            calls.call("SNESSetFunctionType", snes, _PRECONDITIONED_FUNCTION)
