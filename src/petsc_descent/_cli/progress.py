"""A line on the terminal that shows how a long run is going."""

from __future__ import annotations

import os
import re
import sys
import time
from pathlib import Path
from typing import Any

from .parallel import WORLD, is_first_rank

_LAUNCHERS = re.compile(r"mpirun|mpiexec|orterun|prte|hydra")


def _reaches_a_terminal() -> bool:
    """mpirun gives its ranks pipes, so under it look at where its own messages go."""
    if sys.stderr.isatty():
        return True
    try:
        process, target = os.getppid(), ""
        while _LAUNCHERS.search(Path(f"/proc/{process}/comm").read_text()):
            target = os.readlink(f"/proc/{process}/fd/2")
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        return False
    return target.startswith(("/dev/pts/", "/dev/tty"))


class Progress:
    """Collective to make. Silent for the first second, and wherever nobody is watching."""

    def __init__(self) -> None:
        self.visible = WORLD.bcast(is_first_rank() and _reaches_a_terminal())
        self._start = time.monotonic()
        self._next_update = self._start + 1
        self._shown = False

    def show(self, text: str) -> None:
        now = time.monotonic()
        if self.visible and is_first_rank() and now >= self._next_update:
            self._next_update, self._shown = now + 0.2, True
            print(f"\r\033[K{now - self._start:.0f} s  {text}", end="", file=sys.stderr, flush=True)

    def monitor(self, _: Any, iteration: int, norm: float) -> None:
        self.show(f"iteration {iteration}, residual norm {norm:.3e}")

    def close(self) -> None:
        if self._shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
