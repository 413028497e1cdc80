"""The memory of all the ranks together."""

from __future__ import annotations

from mpi4py import MPI

from .._files.memory import check_size
from .parallel import WORLD


def require_memory(what: str, needed: int, unknowns: int) -> None:
    """Collective: `needed` bytes, spread evenly over all the ranks."""
    from fem_problems import _memory  # late, since the package starts PETSc

    node = WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    share = _memory.process_memory(node.size)
    node.Free()
    check_size(what, needed, unknowns, WORLD.size * WORLD.allreduce(share, MPI.MIN))
