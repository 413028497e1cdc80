"""The unknowns: who owns each, its global number, and the ghost exchange."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from skfem.assembly import Dofs

from .._collective import together
from .._mesh.part import MeshPart
from .._pde import Array, sample
from .conditions import Conditions
from .reference import barycentric, lagrange_element

_FIXED = -1


class NodeValues:
    """A value for each local node. PETSc's indexed sums are twice as fast as NumPy's."""

    def __init__(self, values: Array) -> None:
        self.array = values.astype(PETSc.ScalarType)
        self._vector = PETSc.Vec().createWithArray(self.array, comm=PETSc.COMM_SELF)

    def __getitem__(self, nodes: Array) -> Array:
        return self._vector.getValues(nodes.ravel()).real.reshape(nodes.shape)

    def add(self, nodes: Array, amounts: Array) -> None:
        self._vector.setValues(nodes.ravel(), amounts.ravel(), addv=True)

    def destroy(self) -> None:
        self._vector.destroy()


class Space:
    """Continuous piecewise polynomials, without the nodes that Dirichlet values fix.

    A node belongs to the owner of the lowest vertex of its edge or cell. Local nodes are
    ordered: owned unknowns, ghost unknowns, fixed nodes.
    """

    def __init__(self, mesh: MeshPart, degree: int, dirichlet: Conditions) -> None:
        self.mesh, self.comm, self.degree, self.dirichlet = mesh, mesh.comm, degree, dirichlet
        self.element = lagrange_element(mesh.dimension, degree)
        #: (nodes of a cell, corners)
        self.node_weights = barycentric(self.element.doflocs.T)
        nodes = self._nodes_in_order_of_use()
        first_use = np.unique(nodes.T, return_index=True)[1]
        cell, slot = np.divmod(first_use, len(nodes))
        lowest_corner = (self.node_weights > 0).argmax(axis=1)
        owners = mesh.vertex_owners[mesh.cells[lowest_corner[slot], cell]]
        with together(self.comm):
            fixed, values = self._dirichlet_values(nodes, len(owners), dirichlet)

        owned = (owners == self.comm.rank) & ~fixed
        self.owned = int(owned.sum())
        self.size = self.comm.allreduce(self.owned)
        numbers = np.full(len(owners), _FIXED, PETSc.IntType)
        numbers[owned] = (self.comm.exscan(self.owned) or 0) + np.arange(self.owned)
        self._ask_owners(nodes, owners, cell, slot, numbers, values)

        order = np.argsort(np.where(owned, 0, np.where(numbers == _FIXED, 2, 1)), kind="stable")
        #: (nodes of a cell, cells): indices into the arrays below.
        self.cell_nodes = np.ascontiguousarray(np.argsort(order).astype(np.int32)[nodes.T]).T
        #: Global number of each local node, negative where it is fixed.
        self.numbers = numbers[order]
        #: A cell and a place in it, for each owned unknown.
        self.homes = tuple(index[order[: self.owned]].astype(np.int32) for index in (cell, slot))
        self._values, self._sums = NodeValues(values[order]), NodeValues(np.zeros_like(values))
        self._set_up_exchange()

    def _nodes_in_order_of_use(self) -> Array:
        """scikit-fem's nodes, renumbered so that neighbours are close in memory."""
        if not self.mesh.cells.size:
            return np.empty((len(self.node_weights), 0), int)
        nodes = Dofs(self.mesh.as_skfem(), self.element).element_dofs
        first_use = np.unique(nodes.T, return_index=True)[1]
        return np.argsort(np.argsort(first_use))[nodes]

    def _dirichlet_values(
        self, nodes: Array, count: int, dirichlet: Conditions
    ) -> tuple[Array, Array]:
        fixed, values = np.zeros(count, bool), np.zeros(count)
        for facets, given in dirichlet:
            for corners, cells in zip(self.element.refdom.facets, facets, strict=True):
                on_facet = np.isclose(self.node_weights[:, corners].sum(axis=1), 1)
                chosen = nodes[:, cells][on_facet]
                if chosen.size:
                    x = self.node_weights[on_facet] @ self.mesh.points[:, self.mesh.cells[:, cells]]
                    fixed[chosen], values[chosen] = True, sample(given, x)
        return fixed, values

    def _ask_owners(
        self, nodes: Array, owners: Array, cell: Array, slot: Array, numbers: Array, values: Array
    ) -> None:
        """Fill in the numbers and values of other ranks' nodes, each named by a shared cell."""
        foreign = np.flatnonzero(owners != self.comm.rank)
        asked = {rank: foreign[owners[foreign] == rank] for rank in np.unique(owners[foreign])}
        questions = {
            rank: (self.mesh.cell_ids[cell[which]], slot[which]) for rank, which in asked.items()
        }
        answers = {}
        for rank, (cell_ids, slots) in _exchange(self.comm, questions).items():
            mine = nodes[slots, np.searchsorted(self.mesh.cell_ids, cell_ids)]
            answers[rank] = numbers[mine], values[mine]
        for rank, answer in _exchange(self.comm, answers).items():
            numbers[asked[rank]], values[asked[rank]] = answer

    def _set_up_exchange(self) -> None:
        ghosts = slice(self.owned, np.count_nonzero(self.numbers != _FIXED))
        self._ghosts = PETSc.Vec().createWithArray(self._values.array[ghosts], comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.numbers[ghosts], comm=PETSc.COMM_SELF)
        template = self.vector()
        self._scatter = PETSc.Scatter().create(template, wanted, self._ghosts, None)
        template.destroy()
        wanted.destroy()

    def of_degree(self, degree: int) -> Space:
        return Space(self.mesh, degree, self.dirichlet)

    def vector(self) -> PETSc.Vec:
        vector = PETSc.Vec().create(self.comm)
        vector.setSizes((self.owned, self.size))
        vector.setUp()
        return vector

    def node_values(self, u: PETSc.Vec) -> NodeValues:
        """u at every local node, until the next call."""
        self._scatter.begin(u, self._ghosts)
        self._values.array[: self.owned] = u.array_r
        self._scatter.end(u, self._ghosts)
        return self._values

    def sum_into_nodes(self, shares: Iterable[tuple[Array, Array]]) -> Array:
        """The total of these (nodes, amounts) at each owned unknown, until the next call."""
        self._sums.array.fill(0)
        for nodes, amounts in shares:
            self._sums.add(nodes, amounts)
        return self._sums.array[: self.owned].real

    @property
    def ghost_count(self) -> int:
        return self._ghosts.getSize()

    def destroy(self) -> None:
        for thing in (self._scatter, self._ghosts, self._values, self._sums):
            thing.destroy()


def _exchange(comm: MPI.Comm, outgoing: dict[int, tuple[Array, Array]]) -> dict[int, tuple]:
    incoming = comm.alltoall([outgoing.get(rank) for rank in range(comm.size)])
    return {rank: message for rank, message in enumerate(incoming) if message is not None}
