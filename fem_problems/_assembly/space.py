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
from skfem.assembly import Dofs

from .._collective import together
from .._mesh.part import MeshPart
from .._pde import Array
from .conditions import Conditions
from .exchange import NodeValues, Owners
from .functions import value_of
from .layout import Layout

_FIXED = -1


class Space:
    """The functions of an element, without the nodes that Dirichlet values fix.

    A node belongs to the owner of the lowest vertex of its edge, facet or cell. Local nodes are
    ordered: owned unknowns, ghost unknowns, fixed nodes.
    """

    def __init__(
        self, mesh: MeshPart, layout: Layout, dirichlet: Conditions, known: Mapping[str, Any]
    ) -> None:
        self.mesh, self.comm, self.layout = mesh, mesh.comm, layout
        self.dirichlet, self._known = dirichlet, known
        counts = np.zeros((len(dirichlet), 2), int)
        with together(self.comm):
            _check_continuity(mesh, layout)
            nodes, (cell, slot) = _nodes_in_order_of_use(mesh, layout)
            is_fixed = np.zeros(len(cell), bool)
            for condition, count in zip(dirichlet, counts, strict=True):
                is_fixed[fixed := condition.values(mesh, layout, nodes, known)[0]] = True
                count[:] = len(fixed), condition.name == "boundary" and not condition.mask.any()
        self._warn_of_idle_conditions(self.comm.allreduce(counts))
        lowest = np.array([mesh.cells[corners].min(axis=0) for corners in layout.support])
        owners = mesh.vertex_owners[lowest[slot, cell]]
        owned = (owners == self.comm.rank) & ~is_fixed
        self.owned = int(owned.sum())
        self.size = self.comm.allreduce(self.owned)
        numbers = np.full(len(owners), _FIXED, PETSc.IntType)
        numbers[owned] = (self.comm.exscan(self.owned) or 0) + np.arange(self.owned)
        self._owners = Owners(mesh, nodes, owners, (cell, slot))
        self._owners.complete(numbers)

        order = np.argsort(
            np.where(owned, 0, np.where(numbers == _FIXED, 2, 1)).astype(np.int8), kind="stable"
        )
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
        self.homes = tuple(index[order[: self.owned]].astype(np.int32) for index in (cell, slot))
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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they have been given
            return Space(self.mesh, self.layout.lowered(degree), self.dirichlet, self._known)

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


def _nodes_in_order_of_use(mesh: MeshPart, layout: Layout) -> tuple[Array, tuple[Array, Array]]:
    """scikit-fem's nodes, renumbered so that neighbours are close in memory, and their homes."""
    if not mesh.cells.size:
        return np.empty((layout.size, 0), int), (np.empty(0, int), np.empty(0, int))
    nodes = Dofs(mesh.as_skfem(), layout.element).element_dofs
    first_use = np.full(nodes.max() + 1, nodes.size)
    # Of repeated indices the last one holds.
    first_use[nodes.T.ravel()[::-1]] = np.arange(nodes.size)[::-1]
    order = np.argsort(first_use)
    number = np.empty(len(order), np.int32)
    number[order] = np.arange(len(order))
    return number[nodes], np.divmod(first_use[order], layout.size)


def _check_continuity(mesh: MeshPart, layout: Layout) -> None:
    """With several unknowns on an edge, the cells on its two sides must run along it one way."""
    on_edges = layout.support.sum(axis=1) == 2
    most = max(on_edges[component.slots].sum() for component in layout.components)
    if mesh.dimension != 2 or most <= len(mesh.shape.facets):
        return
    ends = [
        sorted(e, key=lambda k: tuple(mesh.shape.reference.p[::-1, k])) for e in mesh.shape.facets
    ]
    starts, stops = mesh.cells[np.transpose(ends)].reshape(2, -1).astype(np.int64)
    if (starts < stops).all():
        return
    if np.isin(starts * mesh.points.shape[1] + stops, stops * mesh.points.shape[1] + starts).any():
        raise ValueError(
            f"{layout.name} is not continuous on this mesh, where neighbours run along an edge in "
            "opposite directions: use degree 2, or triangles whose corners ascend"
        )
