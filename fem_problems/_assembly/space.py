"""The unknowns: who owns each, its global number, and the ghost exchange."""

from __future__ import annotations

import functools
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._collective import together
from .._mesh.part import MeshPart
from .._pde import Array
from .conditions import Conditions
from .exchange import NodeValues, Owners
from .functions import value_of
from .layout import Layout
from .numbering import check_continuity, nodes_in_order_of_use

_FIXED = -1


class Space:
    """The functions of an element, without the nodes that Dirichlet values fix.

    A node belongs to the owner of the lowest vertex of its edge, facet or cell. Local nodes are
    ordered: owned unknowns, ghost unknowns, fixed nodes.
    """

    def __init__(
        self,
        mesh: MeshPart,
        layout: Layout,
        dirichlet: Conditions,
        known: Mapping[str, Any],
        warns: bool = True,
    ) -> None:
        self.mesh, self.comm, self.layout = mesh, mesh.comm, layout
        self.dirichlet, self._known = dirichlet, known
        counts = np.zeros((len(dirichlet), 2), int)
        with together(self.comm):
            check_continuity(mesh, layout)
            nodes, (cell, slot) = nodes_in_order_of_use(mesh, layout)
            is_fixed = np.zeros(len(cell), bool)
            for condition, count in zip(dirichlet, counts, strict=True):
                is_fixed[fixed := condition.values(mesh, layout, nodes, known)[0]] = True
                count[:] = len(fixed), condition.name == "boundary" and not condition.mask.any()
        if warns:
            self._warn_of_idle_conditions(self.comm.allreduce(counts))
        supports, support_of = np.unique(layout.support, axis=0, return_inverse=True)
        lowest = np.array([mesh.cells[corners].min(axis=0) for corners in supports])
        owners = mesh.vertex_owners.astype(np.int32)[lowest][support_of.ravel()[slot], cell]
        owned = (owners == self.comm.rank) & ~is_fixed
        self.owned = int(owned.sum())
        self.size = self.comm.allreduce(self.owned)
        numbers = np.full(len(owners), _FIXED, PETSc.IntType)
        numbers[owned] = (self.comm.exscan(self.owned) or 0) + np.arange(self.owned)
        self._owners = Owners(mesh, nodes, owners, (cell, slot))
        self._owners.complete(numbers)

        kinds = owned, ~owned & (numbers != _FIXED), numbers == _FIXED
        order = np.concatenate([np.flatnonzero(kind) for kind in kinds])
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order))
        self._owners.renumber(place)
        #: (slots, cells): indices into the arrays below.
        self.cell_nodes = np.ascontiguousarray(place[nodes.T]).T
        #: Global number of each local node, negative where it is fixed.
        self.numbers = numbers[order]
        self.free = np.count_nonzero(numbers != _FIXED)
        #: For each fixed node. Only its owner has all the cells around it.
        self.owns_fixed = owners[order[self.free :]] == self.comm.rank
        #: A cell and a slot in it, for each owned unknown.
        self.homes = cell[owned], slot[owned]
        self.block_size = self._block_size()
        self._values, self._sums = self.new_node_values(), self.new_node_values()
        self._scatter = self._ghost_scatter()
        #: The Dirichlet values that `node_values` gives.
        self.fixed = self._values.array[self.free :].real
        self._likeness: weakref.WeakKeyDictionary[Space, Any] = weakref.WeakKeyDictionary()
        self.refresh_fixed_values()

    def _warn_of_idle_conditions(self, counts: Array) -> None:
        for condition, (fixed, gave_way) in zip(self.dirichlet, counts, strict=True):
            if not fixed and gave_way < self.comm.size and condition.value is not None:
                message = f"the Dirichlet condition on {condition.name!r} fixes no unknown"
                warnings.warn(message, stacklevel=5)

    def _block_size(self) -> int:
        components = self.layout.components
        are_alike = len({type(component.element) for component in components}) == 1
        count = len(components) if are_alike else 1
        return count if count > 1 and self.has_whole_nodes(slice(None), count) else 1

    def has_whole_nodes(self, unknowns: Any, count: int) -> bool:
        """Whether these come in runs of this many components, each run at one place."""
        cell, slot = (index[unknowns] for index in self.homes)
        is_whole = not len(slot) % count and all(
            (np.diff(numbers.reshape(-1, count)) == step).all()
            for numbers, step in ((self.component_of[unknowns], 1), (slot, 1), (cell, 0))
        )
        return not self.comm.allreduce(int(not is_whole))

    def _ghost_scatter(self) -> PETSc.Scatter:
        ghosts = self.numbers[self.owned : self.free]
        wanted, template = PETSc.IS().createGeneral(ghosts, comm=PETSc.COMM_SELF), self.vector()
        scatter = PETSc.Scatter().create(template, wanted, self._values.ghosts, None)
        template.destroy()
        wanted.destroy()
        return scatter

    def of_degree(self, degree: int) -> Space:
        layout = self.layout.lowered(degree)
        return Space(self.mesh, layout, self.dirichlet, self._known, warns=False)

    def values_when(self, known: Mapping[str, Any]) -> Array:
        """At the fixed nodes, for these parameters."""
        values = np.zeros(len(self.numbers))
        with together(self.comm):
            for condition in self.dirichlet:
                nodes, given = condition.values(self.mesh, self.layout, self.cell_nodes, known)
                values[nodes] = given
        self._owners.complete(values)
        return values[self.free :].copy()

    def refresh_fixed_values(self) -> None:
        self.fixed[:] = self.values_when(self._known)

    @contextmanager
    def fixing(self, values: Array) -> Iterator[None]:
        """With other Dirichlet values, for a while."""
        before, self.fixed[:] = self.fixed.copy(), values
        try:
            yield
        finally:
            self.fixed[:] = before

    def shares_mesh_with(self, other: Space) -> bool:
        return self._compared_with(other)[0]

    def is_numbered_as(self, other: Space) -> bool:
        return other is self or all(self._compared_with(other))

    def _compared_with(self, other: Space) -> list[bool]:
        if other not in self._likeness:
            a, b = ([type(c.element) for c in space.layout.components] for space in (self, other))
            has_same_nodes = np.array_equal(self.cell_nodes, other.cell_nodes)
            is_alike = a == b and has_same_nodes and np.array_equal(self.numbers, other.numbers)
            verdicts = np.array([self.mesh.is_same_as(other.mesh), is_alike], int)
            self.comm.Allreduce(MPI.IN_PLACE, verdicts, MPI.MIN)
            self._likeness[other] = verdicts.astype(bool).tolist()
        return self._likeness[other]

    def new_node_values(self) -> NodeValues:
        return NodeValues(len(self.numbers), slice(self.owned, self.free))

    def vector(self) -> PETSc.Vec:
        vector = PETSc.Vec().create(self.comm)
        vector.setSizes((self.owned, self.size), self.block_size)
        vector.setUp()
        return vector

    def from_cells(self, coefficients: Array) -> PETSc.Vec:
        """A new vector, from (slots, cells)."""
        vector = self.vector()
        vector.array[:] = coefficients[self.homes[1], self.homes[0]]
        return vector

    def at_nodes(self, coefficients: Array | float) -> Array:
        """For each local node, from (slots, cells)."""
        values = np.zeros(len(self.numbers))
        values[self.cell_nodes] = coefficients
        return values

    def interpolate(self, given: Any) -> PETSc.Vec:
        """A new vector, from what is written as a Dirichlet value is. None stands for 0."""
        return self.from_cells(self.coefficients_of(given))

    def coefficients_of(self, given: Any, otherwise: float = 0.0) -> Array:
        coefficients = np.full(self.cell_nodes.shape, otherwise)
        with together(self.comm):
            for component in self.layout.components if coefficients.size else ():
                x = self.mesh.positions(component.nodes, slice(None))
                if (values := value_of(given, component, x, self._known)) is not None:
                    coefficients[component.slots] = component.coefficients(values)
        return coefficients

    def nodes_of(self, cells: Any) -> Array:
        return np.ascontiguousarray(self.cell_nodes[:, cells], PETSc.IntType)

    def node_values(self, u: PETSc.Vec, out: NodeValues | None = None) -> NodeValues:
        """u at every local node, until the next call."""
        values = out or self._values
        self._scatter.begin(u, values.ghosts)
        values.array[: self.owned] = u.array_r
        self._scatter.end(u, values.ghosts)
        return values

    def update_ghosts(self, values: NodeValues) -> None:
        """From the owners' own entries."""
        owned = PETSc.Vec().createWithArray(
            values.array[: self.owned], (self.owned, self.size), comm=self.comm
        )
        self._scatter.scatter(owned, values.ghosts)
        owned.destroy()

    def cell_values(self, u: PETSc.Vec) -> Array:
        """(slots, cells), with the Dirichlet values."""
        return self.node_values(u).array.real[self.cell_nodes]

    def sum_into_nodes(self, shares: Iterable[tuple[Array, Array]]) -> Array:
        """The total of these (nodes, amounts) at each local node, until the next call. It is
        complete at those that this rank owns.
        """
        self._sums.array.fill(0)
        for nodes, amounts in shares:
            self._sums.add(nodes, amounts)
        return self._sums.array.real

    @functools.cached_property
    def component_of(self) -> Array:
        """For each owned unknown."""
        of_slot = np.empty(self.layout.size, np.int16)
        for index, component in enumerate(self.layout.components):
            of_slot[component.slots] = index
        return of_slot[self.homes[1]]

    @functools.cached_property
    def field_of(self) -> Array:
        """For each owned unknown."""
        counts = [len(field) for field in self.layout.fields]
        return np.repeat(np.arange(len(counts), dtype=np.int16), counts)[self.component_of]

    def destroy(self) -> None:
        for thing in (self._scatter, self._values, self._sums):
            thing.destroy()
