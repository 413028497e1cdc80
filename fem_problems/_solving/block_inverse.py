"""What the preconditioners of a saddle point's two blocks have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .failure import is_out_of_memory
from .options import defaults
from .owner import Owner

_PETSC_ERR_UNKNOWN_TYPE = 86


def set_up(pc: PETSc.PC, options: dict[str, Any]) -> None:
    with defaults(pc, options):
        pc.setFromOptions()
        pc.setUp()


def _is_breakdown(error: Exception) -> bool:
    """GAMG raises errors of many kinds on a matrix that does not suit it."""
    if isinstance(error, PETSc.Error):
        return error.ierr != _PETSC_ERR_UNKNOWN_TYPE and not is_out_of_memory(error)
    return isinstance(error, FloatingPointError)


class BlockInverse(ABC):
    """The context of a PC of type python.

    Where it cannot be built it gives NaN, so that the linear solve fails and LU gets its turn.
    An error that is no breakdown is raised after the solve, as a form's is: PETSc 3.18 does not
    survive one that passes through it.
    """

    def __init__(self, assembler: Assembler) -> None:
        self._assembler = assembler
        self._lasting, self._until_rebuilt, self._is_built = Owner(), Owner(), False

    @abstractmethod
    def _build(self, pc: PETSc.PC, owner: Owner) -> None: ...

    @abstractmethod
    def _apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None: ...

    def setUp(self, pc: PETSc.PC) -> None:
        self._until_rebuilt.close()
        self._is_built = False
        try:
            with np.errstate(all="ignore"):
                self._build(pc, self._until_rebuilt)
        except Exception as error:
            if not _is_breakdown(error):
                self._assembler.failure = self._assembler.failure or error
        else:
            self._is_built = True

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._is_built:
            self._apply(x, y)
        else:
            y.array[:] = np.nan

    def destroy(self, _: PETSc.PC) -> None:
        self._until_rebuilt.close()
        self._lasting.close()


def require_finite(*norms: float) -> None:
    """Of numbers that are the same on every rank."""
    if not np.isfinite(norms).all():
        raise FloatingPointError
