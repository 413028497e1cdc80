"""What can be asked of any solver after a solve, whoever wrote it."""

from __future__ import annotations

from typing import Any

from .context import is_ours
from .driver import Driver


def driver_of(solver: Any) -> Driver | None:
    return solver.getPythonContext()._driver(solver) if is_ours(solver) else None


def reason_name(solver: Any) -> str:
    reasons = vars(type(solver).ConvergedReason).items()
    reason = solver.getConvergedReason()
    return next((name for name, code in reasons if name.isupper() and code == reason), str(reason))
