"""Starting PETSc, and printing from one rank."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import petsc4py
from mpi4py import MPI

from .._type_names import register

WORLD = MPI.COMM_WORLD
_Result = TypeVar("_Result")


def start_petsc(options: Sequence[str]) -> None:
    petsc4py.init(["petsc-descent", *options])
    register()


def is_first_rank() -> bool:
    return WORLD.rank == 0


def say(text: str) -> None:
    if is_first_rank():
        print(text, flush=True)


def warn(text: str) -> None:
    if is_first_rank():
        print(f"petsc-descent: warning: {text}", file=sys.stderr, flush=True)


def on_first_rank(task: Callable[..., _Result], *arguments: Any) -> _Result:
    """Run a task on rank 0 alone. Every rank gets its result, or raises its error."""
    outcome: tuple[Any, Exception | None] = None, None
    if is_first_rank():
        try:
            outcome = task(*arguments), None
        except (ValueError, OSError, ImportError, MemoryError) as error:
            outcome = None, error
    if WORLD.size > 1:
        all_arrive(WORLD, math.inf)
        outcome = WORLD.bcast(outcome)
    if outcome[1] is not None:
        raise outcome[1]
    return outcome[0]


def all_arrive(comm: MPI.Comm, seconds: float) -> bool:
    """A barrier that gives up after this long, and leaves the core free while it waits."""
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
