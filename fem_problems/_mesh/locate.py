"""The cell that holds each of some points, the same on any number of ranks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .._pde import Array
from .part import MeshPart
from .shapes import tabulate

# In the reference cell's coordinates: rounding; and how far a point of a curved wall may lie
# outside the cell that approximates that wall.
_ROUNDING, _SLACK = 1e-10, 1e-3
# A curved cell may bulge beyond its nodes, by less than this share of their extent.
_BULGE = 0.3
_MOST_NEWTON_STEPS = 20


class Located(NamedTuple):
    """The points whose cell this rank has. Several ranks may have one."""

    indices: Array
    cells: Array
    #: (dimension, points), in the reference cell.
    coordinates: Array


def _candidates(mesh: MeshPart, points: Array) -> tuple[Array, Array]:
    """Pairs of a point and a cell whose bounding box holds it."""
    from scipy.spatial import cKDTree

    places = mesh.places(slice(None))
    low, high = places.min(axis=1), places.max(axis=1)
    margin = 2 * _SLACK + _BULGE * (mesh.curved_nodes is not None)
    centres, halves = (low + high).T / 2, (0.5 + margin) * (high - low).T
    tree, radii = cKDTree(points.T), halves.max(axis=1)
    counts = tree.query_ball_point(centres, radii, p=np.inf, return_length=True)
    near = np.flatnonzero(counts)
    lists = tree.query_ball_point(centres[near], radii[near], p=np.inf)
    indices, cells = np.concatenate([[], *lists]).astype(int), np.repeat(near, counts[near])
    is_inside = (abs(points.T[indices] - centres[cells]) <= halves[cells]).all(axis=1)
    return indices[is_inside], cells[is_inside]


def _pulled_back(mesh: MeshPart, points: Array, cells: Array) -> tuple[Array, Array]:
    """By Newton's method: each point in the reference cell, and how far outside it that is."""
    places, corners = mesh.places(cells), mesh.shape.reference.p
    points, places = points - places[:, 0], places - places[:, :1]
    found = np.repeat(corners.mean(axis=1, keepdims=True), len(cells), axis=1)
    moving = np.arange(len(cells))
    for _ in range(_MOST_NEWTON_STEPS):
        table = tabulate(mesh.geometry, found[:, moving])
        mapped = np.einsum("kpf,ifp->pik", table, places[..., moving])
        jacobians, missing = mapped[..., 1:], points.T[moving] - mapped[..., 0]
        jacobians[np.linalg.det(jacobians) == 0] = np.eye(mesh.dimension)
        steps = np.linalg.solve(jacobians, missing[..., None])[..., 0].T
        found[:, moving] = np.clip(found[:, moving] + steps, -1, 2)
        if not len(moving := moving[abs(steps).max(axis=0) > _ROUNDING]):
            break
    highest = found.sum(axis=0) if mesh.shape.is_simplex else found.max(axis=0)
    outside = np.maximum(highest - 1, -found.min(axis=0))
    outside[moving] = np.inf
    return found, np.where(outside <= _ROUNDING, 0, outside)


def _least(mesh: MeshPart, count: int, indices: Array, values: Array) -> Array:
    least = np.full(count, np.inf)
    np.minimum.at(least, indices, values)
    mesh.comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    return least


def locate(mesh: MeshPart, points: Array) -> Located:
    """Every rank gives the same (dimension, count). Between cells, the lowest number wins."""
    indices, cells = _candidates(mesh, points)
    coordinates, outside = _pulled_back(mesh, points[:, indices], cells)
    nearest = _least(mesh, points.shape[1], indices, outside)
    if len(lost := np.flatnonzero(nearest > _SLACK)):
        others = f", and so are {len(lost) - 1} more" * (len(lost) > 1)
        point = tuple(points[:, lost[0]].tolist())
        raise ValueError(f"the point {point} is outside the mesh{others}")
    numbers = np.where(outside <= nearest[indices] + _ROUNDING, mesh.cell_ids[cells], np.inf)
    wins = numbers == _least(mesh, points.shape[1], indices, numbers)[indices]
    return Located(indices[wins], cells[wins], coordinates[:, wins])
