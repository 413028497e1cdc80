"""Refusing a problem that cannot fit, before any of it is built."""

from __future__ import annotations

import numpy as np

from .._petsc import PETSc


def memory_of_this_process() -> int:
    from fem_problems._memory import process_memory  # late, since the package starts PETSc

    return process_memory()


def check_size(what: str, needed: int, unknowns: int, available: float) -> None:
    if needed > available:
        raise ValueError(
            f"{what} needs about {min(needed, 10**30) / 1e9:,.1f} GB of memory, "
            f"and there is {available / 1e9:,.1f} GB"
        )
    if unknowns > np.iinfo(PETSc.IntType).max:
        raise ValueError(f"{what} has too many unknowns for a PETSc with 32-bit indices")


def require_memory_here(rows: int, columns: int, entries: int) -> None:
    """For a matrix that one rank reads, with a solver's vectors."""
    needed = 100 * (rows + columns) + 50 * entries
    what = f"a {rows} x {columns} matrix with {entries} entries"
    check_size(what, needed, max(rows, columns), memory_of_this_process())


def require_room_for_file(size: int) -> None:
    """A file is held several times over while it is parsed."""
    limit = memory_of_this_process() // 4
    if size > limit:
        raise ValueError(
            f"it is too large: unpacked it holds {min(size, 10**30) / 1e9:,.2f} GB or more, and a "
            f"file may take {limit / 1e9:,.2f} GB of memory, a quarter of what there is"
        )
