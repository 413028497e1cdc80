"""An error handler written in Python runs while a callback's exception is pending.

From Python 3.12 on, the garbage collector may start there, and a finalizer then clears the
exception. petsc4py 3.22 answers that with a segmentation fault.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Any


def call_uncollected(action: Callable[..., Any], *arguments: Any) -> None:
    """Run an action whose exception we mean to catch, with the garbage collector paused."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        action(*arguments)
    finally:
        if was_enabled:
            gc.enable()
