"""petsc4py's error handler, and ours, run Python code while a callback's exception is pending.

From Python 3.12 on, the garbage collector may start there, and it clears the exception.
petsc4py 3.22 answers that with a segmentation fault.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Any


def call_uncollected(action: Callable[..., Any], *arguments: Any) -> None:
    """Run an action that calls the program through PETSc, with the garbage collector paused."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        action(*arguments)
    finally:
        if was_enabled:
            gc.enable()


def postpone() -> None:
    """Collect now, so that no collection is due while an exception leaves us through PETSc."""
    if gc.isenabled():
        gc.collect(0)
