"""Values at a rank's nodes, and their passage between ranks."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._mesh.part import MeshPart
from .._pde import Array


class NodeValues:
    """A value for each local node: owned unknowns, then ghosts, then fixed nodes.

    PETSc's indexed sums are twice as fast as NumPy's.
    """

    def __init__(self, count: int, ghosts: slice) -> None:
        self.array = np.zeros(count, PETSc.ScalarType)
        self._vector = PETSc.Vec().createWithArray(self.array, comm=PETSc.COMM_SELF)
        self.ghosts = PETSc.Vec().createWithArray(self.array[ghosts], comm=PETSc.COMM_SELF)

    def __getitem__(self, nodes: Array) -> Array:
        return self._vector.getValues(nodes.ravel()).real.reshape(nodes.shape)

    def add(self, nodes: Array, amounts: Array) -> None:
        self._vector.setValues(nodes.ravel(), amounts.ravel(), addv=True)

    def destroy(self) -> None:
        self._vector.destroy()
        self.ghosts.destroy()


class Owners:
    """Which of its own nodes each rank tells the others of. A node is named by a shared cell."""

    def __init__(self, mesh: MeshPart, nodes: Array, owners: Array, homes: Any) -> None:
        self._comm, (cell, slot) = mesh.comm, homes
        foreign = np.flatnonzero(owners != mesh.comm.rank)
        self._asked = {r: foreign[owners[foreign] == r] for r in np.unique(owners[foreign])}
        questions = {r: (mesh.cell_ids[cell[ids]], slot[ids]) for r, ids in self._asked.items()}
        order = np.argsort(mesh.cell_ids)
        self._told = {
            rank: nodes[slots, order[np.searchsorted(mesh.cell_ids, ids, sorter=order)]]
            for rank, (ids, slots) in _exchange(self._comm, questions).items()
        }

    def renumber(self, new_numbers: Array) -> None:
        for lists in (self._asked, self._told):
            lists.update({rank: new_numbers[nodes] for rank, nodes in lists.items()})

    def complete(self, values: Array) -> None:
        """Put the owners' values at the other ranks' nodes."""
        answers = {rank: values[nodes] for rank, nodes in self._told.items()}
        for rank, answer in _exchange(self._comm, answers).items():
            values[self._asked[rank]] = answer


def _exchange(comm: MPI.Comm, outgoing: dict[int, Any]) -> dict[int, Any]:
    incoming = comm.alltoall([outgoing.get(rank) for rank in range(comm.size)])
    return {rank: message for rank, message in enumerate(incoming) if message is not None}
