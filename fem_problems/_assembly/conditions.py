"""Where each Dirichlet condition holds, and the values that it gives."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from skfem.assembly import Dofs
from skfem.assembly.dofs import DofsView

from .._collective import together
from .._mesh.part import MeshPart
from .._pde import Array
from . import serial
from .functions import value_of
from .layout import FiniteElementField, Layout

# How near to a vertex a point must be, as a share of the mesh's extent.
_SAME_POINT = 1e-9
_LISTED = "the listed unknowns"


@contextmanager
def _naming(name: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise type(error)(f"the Dirichlet value on {name!r}: {error}") from error


class OnEntities(NamedTuple):
    """On some vertices, facets or whole cells."""

    name: Any
    #: The corners of each such entity of the reference cell.
    entities: list[list[int]]
    #: (entities, cells)
    mask: Array
    value: Any

    def values(
        self, mesh: MeshPart, layout: Layout, nodes: Array, known: Mapping[str, Any]
    ) -> tuple[Array, Array]:
        """The nodes that it fixes, and their values."""
        fixed, values = [np.empty(0, int)], [np.empty(0)]
        for corners, mask in zip(self.entities, self.mask, strict=True):
            cells = np.flatnonzero(mask)
            is_on_it: Any = ~np.delete(layout.support, corners, axis=1).any(axis=1)
            for component in layout.components if len(cells) else ():
                if not (own := is_on_it[component.slots]).any():
                    continue
                x = mesh.positions(component.nodes[:, own], cells)
                with _naming(self.name):
                    given = value_of(self.value, component, x, known)
                if given is not None:
                    fixed.append(nodes[np.ix_(component.slots[own], cells)].ravel())
                    values.append((component.from_values[np.ix_(own, own)] @ given).ravel())
        return np.concatenate(fixed), np.concatenate(values)


class OnUnknowns(NamedTuple):
    """On the unknowns that `get_dofs` or an array of indices lists."""

    name: Any
    layout: Layout
    #: (slots, cells)
    mask: Array
    value: Any

    def values(
        self, mesh: MeshPart, layout: Layout, nodes: Array, known: Mapping[str, Any]
    ) -> tuple[Array, Array]:
        mask = self.mask.copy() if layout is self.layout else self._mask_in(layout)
        cells = np.flatnonzero(mask.any(axis=0))
        mask, values = mask[:, cells], np.zeros((layout.size, len(cells)))
        if isinstance(self.value, FiniteElementField):
            there = self.value._replace(coefficients=self.value.coefficients[:, cells])
            return nodes[:, cells][mask], there.interpolated(layout)[mask]
        for component in layout.components if len(cells) else ():
            with _naming(self.name):
                x = mesh.positions(component.nodes, cells)
                given = value_of(self.value, component, x, known)
            if given is None:
                mask[component.slots] = False
            else:
                values[component.slots] = component.coefficients(given)
        return nodes[:, cells][mask], values[mask]

    def _mask_in(self, lower: Layout) -> Array:
        """A node of a lower degree is fixed where one on the same vertex, edge or facet is."""
        mask = np.zeros((lower.size, self.mask.shape[1]), bool)
        for high, low in zip(self.layout.components, lower.components, strict=True):
            supports = lower.support[low.slots, None], self.layout.support[high.slots]
            mask[low.slots] = np.equal(*supports).all(axis=2) @ self.mask[high.slots]
        return mask


#: Later ones override earlier ones.
Conditions = list[OnEntities | OnUnknowns]


def _at_vertex(mesh: MeshPart, point: tuple, value: Any) -> OnEntities:
    if len(point) != mesh.dimension or not all(isinstance(x, Real) for x in point):
        raise ValueError(f"{point} is neither one boundary's name nor {mesh.dimension} coordinates")
    extent = mesh.comm.allreduce(float(abs(mesh.points).max(initial=0)), MPI.MAX)
    is_there = (abs(mesh.points.T - point) <= _SAME_POINT * extent).all(axis=1)
    if not mesh.comm.allreduce(int(is_there.sum())):
        raise ValueError(f"the mesh has no vertex at {point}")
    return OnEntities(point, [[k] for k in range(len(mesh.cells))], is_there[mesh.cells], value)


def on_place(mesh: MeshPart, place: Any, value: Any) -> OnEntities:
    """A boundary, a subdomain or a vertex. Of two with one name, it is the boundary."""
    if isinstance(place, tuple):
        return _at_vertex(mesh, place, value)
    is_boundary, name = (True, place) if place in mesh.boundaries else mesh.region(place)
    if is_boundary:
        return OnEntities(place, mesh.shape.facets, mesh.boundary(name), value)
    return OnEntities(place, [list(range(len(mesh.cells)))], mesh.subdomain(name)[None], value)


def _is_list_of_unknowns(given: Any) -> bool:
    return isinstance(given, DofsView | np.ndarray)


def _on_unknowns(mesh: MeshPart, layout: Layout, name: Any, given: Any, value: Any) -> OnUnknowns:
    """Rank 0's list is used."""
    is_listed = None
    with together(mesh.comm):
        if mesh.comm.rank == 0:
            dofs, indices = Dofs(serial.whole_mesh(mesh), layout.element), given.flatten()
            own = given.obj.element_dofs if isinstance(given, DofsView) else dofs.element_dofs
            if not np.array_equal(own, dofs.element_dofs):
                raise ValueError("dirichlet has the get_dofs of another mesh or element")
            if indices.dtype.kind not in "iu" or not ((indices >= 0) & (indices < dofs.N)).all():
                raise ValueError(f"an array in dirichlet must hold indices from 0 to {dofs.N - 1}")
            is_listed = np.bincount(indices, minlength=dofs.N)
    if serial.is_array_on_rank_0(mesh, value):
        value = FiniteElementField(layout, serial.scatter(mesh, layout, value, "a Dirichlet value"))
    return OnUnknowns(name, layout, serial.scatter(mesh, layout, is_listed, name) > 0, value)


def _pairs(dirichlet: Any) -> list[tuple[Any, Any]]:
    """(where, value)"""
    if isinstance(dirichlet, Mapping):
        return list(dirichlet.items())
    if _is_list_of_unknowns(dirichlet):
        return [(dirichlet, 0.0)]
    if isinstance(dirichlet, list | tuple):
        if all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in dirichlet):
            return list(map(tuple, dirichlet))
        if len(dirichlet) == 2 and _is_list_of_unknowns(dirichlet[0]):
            return [tuple(dirichlet)]
    raise TypeError(
        "dirichlet must be a dictionary of values by name, what get_dofs gives, or a list of "
        f"pairs (where, value), not {dirichlet!r:.60}"
    )


def warn_of_empty(mesh: MeshPart, boundaries: Collection[str]) -> None:
    for name in boundaries:
        if not mesh.comm.allreduce(int(mesh.boundary(name).sum())):
            warnings.warn(f"the form on {name!r} has no effect: it has no facets", stacklevel=4)


def conditions(
    mesh: MeshPart, layout: Layout, dirichlet: Any, fluxes: Collection[str]
) -> Conditions:
    """A condition on the whole boundary gives way to fluxes. One on a named part does not."""
    has_flux = np.zeros_like(mesh.boundary("boundary"))
    is_fixed, found = has_flux.copy(), Conditions()
    for name in fluxes:
        has_flux |= mesh.boundary(name)
    with together(mesh.comm):
        pairs = _pairs(dirichlet)
    for place, value in pairs:
        if isinstance(value, DofsView):  # as get_dofs gives them for a dictionary
            found.append(_on_unknowns(mesh, layout, place, value, 0.0))
        elif mesh.comm.bcast(_is_list_of_unknowns(place)):
            found.append(_on_unknowns(mesh, layout, _LISTED, place, value))
        else:
            condition = on_place(mesh, place, value)
            if place == "boundary":
                condition = condition._replace(mask=condition.mask & ~has_flux)
            if isinstance(place, str) and place in mesh.boundaries:
                is_fixed |= condition.mask
            found.append(condition)
    for name in fluxes:
        if not mesh.comm.allreduce(int((mesh.boundary(name) & ~is_fixed).sum())):
            why = "a Dirichlet condition covers all of it, or it has no facets"
            message = f"the flux on {name!r} has no effect: {why}"
            warnings.warn(message, stacklevel=4)
    return found
