"""What can be asked of any solver after a solve, whoever wrote it."""

from __future__ import annotations

from typing import Any

from .._petsc import witness
from .bounds import hooks
from .context import is_ours
from .driver import Driver


def driver_of(solver: Any) -> Driver | None:
    if solver.handle in hooks.drivers:
        return hooks.drivers[solver.handle]
    return solver.getPythonContext()._driver(solver) if is_ours(solver) else None


def reason_name(solver: Any) -> str:
    code = solver.getConvergedReason()
    return witness.name_of_reason(type(solver), code) or str(code)
