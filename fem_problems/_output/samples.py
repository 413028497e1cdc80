"""A solution as values at the corners of straight cells, which resolve its degree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._assembly.exchange import NodeValues
from .._assembly.space import Space
from .._mesh.shapes import Shape, shape_with
from .._pde import Array

# The cells that share a point agree on its position and values only to rounding.
_BITS_THAT_AGREE = 36
# The neighbours of VTK's first corner, and the order of the mirror image.
_BOXES = {"quad": ([1, 3], [0, 3, 2, 1]), "hexahedron": ([1, 3, 4], [4, 5, 6, 7, 0, 1, 2, 3])}


class Samples(NamedTuple):
    points: Array  # (points, dimension)
    cells: Array  # (cells, corners), in VTK's order
    values: Array  # (points, components)


def _pieces(shape: Shape, degree: int, into: Shape) -> Array:
    """The reference cell, cut into cells whose corners are on its lattice."""
    from scipy.spatial import Delaunay

    nodes = shape.lattice(degree).T
    if into.is_simplex and shape.dimension > 1:
        pieces = Delaunay(nodes).simplices
        return pieces[abs(np.linalg.det(nodes[pieces[:, 1:]] - nodes[pieces[:, :1]])) > 1e-9]
    steps = np.rint(nodes * degree).astype(int)
    corners = steps[(steps < degree).all(axis=1), None] + shape.reference.p.T.astype(int)
    return corners @ (degree + 1) ** np.arange(shape.dimension)[::-1]


def _keys(columns: Array, spans: Array) -> Array:
    scaled = (columns - columns.min(axis=0)) / np.where(spans > 0, spans, 1)
    return np.rint(scaled * 2.0**_BITS_THAT_AGREE + 0.123)


def _turn_outwards(shape: Shape, points: Array, cells: Array) -> Array:
    """In VTK's order of corners, and with the orientation that it expects."""
    cells, corners = cells[:, np.argsort(shape.vtk_order)], range(cells.shape[1])
    neighbours, mirror = _BOXES.get(shape.name, (corners[1:], [1, 0, *corners[2:]]))
    inverted = np.linalg.det(points[cells[:, neighbours]] - points[cells[:, :1]]) < 0
    cells[inverted] = cells[inverted][:, mirror]
    return cells


def _degree(space: Space) -> int:
    return max(space.layout.degree, 1 + (space.mesh.curved_nodes is not None))


def sample_points(space: Space) -> Array:
    """In the reference cell."""
    return space.mesh.shape.lattice(_degree(space))


def gather_samples(
    space: Space, u: NodeValues, derived: Sequence[Array] = (), as_simplices: bool = False
) -> Samples | None:
    """On rank 0. Further fields are (…, sample points, cells)."""
    mesh, counted, dimension = space.mesh, space.mesh.counted_cells, space.mesh.dimension
    degree, nodes = _degree(space), sample_points(space)
    values = list(space.layout.values_at(nodes, u.array.real[space.cell_nodes[:, counted]]))
    for field in derived:
        values += [field[index][:, counted] for index in np.ndindex(field.shape[:-2])]
    parts = space.comm.gather(np.concatenate([mesh.positions(nodes, counted), values]).T)
    if parts is None:
        return None
    rows = np.concatenate(parts).reshape(-1, dimension + len(values))
    points, values_there = rows[:, :dimension], rows[:, dimension:]
    finite = np.nan_to_num(values_there, posinf=0, neginf=0)
    keys = np.hstack(
        [_keys(points, np.ptp(points, axis=0)), _keys(finite, abs(finite).max(axis=0))]
    )
    _, first, merged = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    into = shape_with(dimension, dimension + 1) if as_simplices else mesh.shape
    pieces = _pieces(mesh.shape, degree, into)
    cells = merged.reshape(-1, nodes.shape[1])[:, pieces].reshape(-1, pieces.shape[1])
    return Samples(points[first], _turn_outwards(into, points[first], cells), values_there[first])
