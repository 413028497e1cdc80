"""Where each Dirichlet condition holds, and the values that it gives."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from .._mesh.part import MeshPart
from .._pde import Array
from .functions import value_of
from .layout import Layout

# How near to a vertex a point must be, as a share of the mesh's extent.
_SAME_POINT = 1e-9


class Condition(NamedTuple):
    name: Any
    #: The corners of each facet or vertex of the reference cell.
    entities: list[list[int]]
    #: (entities, cells)
    mask: Array
    value: Any


#: Later ones override earlier ones.
Conditions = list[Condition]


def _at_vertex(mesh: MeshPart, point: tuple, value: Any) -> Condition:
    if len(point) != mesh.dimension or not all(isinstance(x, Real) for x in point):
        raise ValueError(f"{point} is neither one boundary's name nor {mesh.dimension} coordinates")
    extent = mesh.comm.allreduce(float(abs(mesh.points).max(initial=0)), MPI.MAX)
    is_there = (abs(mesh.points.T - point) <= _SAME_POINT * extent).all(axis=1)
    if not mesh.comm.allreduce(int(is_there.sum())):
        raise ValueError(f"the mesh has no vertex at {point}")
    return Condition(point, [[k] for k in range(len(mesh.cells))], is_there[mesh.cells], value)


def warn_of_empty(mesh: MeshPart, boundaries: Collection[str]) -> None:
    for name in boundaries:
        if not mesh.comm.allreduce(int(mesh.boundary(name).sum())):
            warnings.warn(f"the form on {name!r} has no effect: it has no facets", stacklevel=4)


def conditions(mesh: MeshPart, dirichlet: Mapping[Any, Any], fluxes: Collection[str]) -> Conditions:
    """A condition on the whole boundary gives way to fluxes. One on a named part does not."""
    has_flux = np.zeros_like(mesh.boundary("boundary"))
    is_fixed, found = has_flux.copy(), []
    for name in fluxes:
        has_flux |= mesh.boundary(name)
    for name, value in dirichlet.items():
        if isinstance(name, tuple):
            found.append(_at_vertex(mesh, name, value))
            continue
        mask = mesh.boundary(name) & ~has_flux if name == "boundary" else mesh.boundary(name)
        found.append(Condition(name, mesh.shape.facets, mask, value))
        is_fixed |= mask
    for name in fluxes:
        if not mesh.comm.allreduce(int((mesh.boundary(name) & ~is_fixed).sum())):
            why = "a Dirichlet condition covers all of it, or it has no facets"
            message = f"the flux on {name!r} has no effect: {why}"
            warnings.warn(message, stacklevel=4)
    return found


def fixed_values(
    mesh: MeshPart, layout: Layout, nodes: Array, condition: Condition, known: Mapping[str, Any]
) -> tuple[Array, Array]:
    """The nodes that it fixes, and their values."""
    fixed, values = [np.empty(0, int)], [np.empty(0)]
    for corners, mask in zip(condition.entities, condition.mask, strict=True):
        cells = np.flatnonzero(mask)
        is_on_it: Any = ~np.delete(layout.support, corners, axis=1).any(axis=1)
        for component in layout.components if len(cells) else ():
            if not (own := is_on_it[component.slots]).any():
                continue
            x = mesh.positions(component.nodes[:, own], cells)
            try:
                given = value_of(condition.value, component, x, known)
            except (ValueError, TypeError) as error:
                raise type(error)(f"the Dirichlet value on {condition.name!r}: {error}") from error
            if given is not None:
                fixed.append(nodes[np.ix_(component.slots[own], cells)].ravel())
                values.append((component.from_values[np.ix_(own, own)] @ given).ravel())
    return np.concatenate(fixed), np.concatenate(values)
