"""A line on the terminal that shows how a long run is going.

The commands have their own, since `compare` runs without scikit-fem and so without this package.
"""

from __future__ import annotations

import os
import re
import sys
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

_LAUNCHERS = re.compile(r"mpirun|mpiexec|orterun|prte|hydra")
_PRINTING_OPTIONS = re.compile("monitor|converged_reason")
_SILENT_SECONDS, _SECONDS_BETWEEN = 1.0, 0.2


def _reaches_a_terminal() -> bool:
    """mpirun gives its ranks pipes, so under it look at where its own messages go."""
    if sys.stderr is not None and sys.stderr.isatty():
        return True
    try:
        process, target = os.getppid(), ""
        while _LAUNCHERS.search(Path(f"/proc/{process}/comm").read_text()):
            target = os.readlink(f"/proc/{process}/fd/2")
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        return False
    return target.startswith(("/dev/pts/", "/dev/tty"))


class ProgressLine:
    """Collective to make. Silent for the first second, where nobody is watching, and beside
    PETSc's monitors.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        is_in_the_way = any(map(_PRINTING_OPTIONS.search, PETSc.Options().getAll()))
        self._is_visible = MPI.COMM_WORLD.rank == 0 and not is_in_the_way and _reaches_a_terminal()
        self.is_watched = bool(comm.allreduce(int(self._is_visible)))
        #: What a monitor's text starts with.
        self.heading = ""
        self._start = time.monotonic()
        self._next_update, self._is_shown = self._start + _SILENT_SECONDS, False

    def show(self, text: str) -> None:
        now = time.monotonic()
        if self._is_visible and now >= self._next_update:
            self._next_update, self._is_shown = now + _SECONDS_BETWEEN, True
            print(f"\r\033[K{now - self._start:.0f} s  {text}", end="", file=sys.stderr, flush=True)

    def monitor(self, _: Any, iteration: int, norm: float) -> None:
        self.show(f"{self.heading}iteration {iteration}, residual norm {norm:.3e}")

    def close(self) -> None:
        """Clear it, before anything else is printed. The next text is shown at once."""
        if self._is_shown:
            self._next_update, self._is_shown = 0.0, False
            print("\r\033[K", end="", file=sys.stderr, flush=True)
