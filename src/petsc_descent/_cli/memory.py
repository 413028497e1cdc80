"""Refusing a problem that cannot fit, before any of it is built."""

from __future__ import annotations

import contextlib
import os
import resource
from pathlib import Path

import numpy as np
from mpi4py import MPI

from .._petsc import PETSc
from .parallel import WORLD

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_of_this_machine() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _memory_of_all_ranks() -> float:
    node = WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    share = memory_of_this_machine() / node.size
    node.Free()
    own_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return WORLD.allreduce(share if own_limit < 0 else min(share, own_limit))


def _check_size(what: str, needed: int, unknowns: int, available: float) -> None:
    if needed > available:
        raise ValueError(
            f"{what} needs about {min(needed, 10**30) / 1e9:,.1f} GB of memory, "
            f"and there is {available / 1e9:,.1f} GB"
        )
    if unknowns > np.iinfo(PETSc.IntType).max:
        raise ValueError(f"{what} has too many unknowns for a PETSc with 32-bit indices")


def require_memory(what: str, needed: int, unknowns: int) -> None:
    """Collective: `needed` bytes, spread over all the ranks."""
    _check_size(what, needed, unknowns, _memory_of_all_ranks())


def require_memory_here(rows: int, columns: int, entries: int) -> None:
    """For a matrix that one rank reads, with a solver's vectors."""
    needed = 100 * (rows + columns) + 50 * entries
    what = f"a {rows} x {columns} matrix with {entries} entries"
    _check_size(what, needed, max(rows, columns), memory_of_this_machine())
