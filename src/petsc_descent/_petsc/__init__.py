"""Differences between PETSc's versions, and what petsc4py does not wrap."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any


class _LazyPETSc:
    """Importing petsc4py.PETSc initialises PETSc, which is for the host program to do."""

    def __getattr__(self, name: str) -> Any:
        value = getattr(importlib.import_module("petsc4py.PETSc"), name)
        setattr(self, name, value)
        return value


if TYPE_CHECKING:
    from petsc4py import PETSc as PETSc
else:
    PETSc = _LazyPETSc()
