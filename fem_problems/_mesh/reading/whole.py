"""A checked mesh of triangles or tetrahedra with named boundaries, from a meshio.Mesh."""

from __future__ import annotations

from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
import skfem

from ..._pde import Array
from .groups import cell_groups, point_groups

_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}
#: What a file's own group "boundary" is called, since that name means the whole boundary.
_FILES_BOUNDARY = "boundary (file)"
#: The part of a cell's size by which a node may be out of place through rounding.
_STRAIGHT = 1e-4


class WholeMesh(NamedTuple):
    points: Array  # (vertices, dimension)
    cells: Array  # (cells, corners)
    #: By name: (facets, corners of a facet)
    boundaries: dict[str, Array]

    def as_skfem(self) -> skfem.Mesh:
        kind = skfem.MeshTri if self.points.shape[1] == 2 else skfem.MeshTet
        return kind(np.ascontiguousarray(self.points.T), np.ascontiguousarray(self.cells.T))


def _cell_blocks(file: Any) -> tuple[int, list[Array]]:
    """The highest dimension, and the nodes of the cells in each block that has it."""
    dimension = max((block.dim for block in file.cells if len(block)), default=0)
    blocks = [block for block in file.cells if block.dim == dimension and len(block)]
    if dimension < 2 or not all(block.type.startswith(_SIMPLICES[dimension]) for block in blocks):
        kinds = ", ".join(sorted({block.type for block in blocks})) or "no"
        raise ValueError(f"it has {kinds} cells, and only triangles or tetrahedra are supported")
    if file.points.ndim != 2 or not dimension <= file.points.shape[1] <= 3:
        raise ValueError(f"its points do not have {dimension} coordinates")
    for nodes in (block.data for block in blocks):
        if nodes.ndim != 2 or nodes.shape[1] <= dimension or nodes.dtype.kind not in "iuf":
            raise ValueError(f"its cells do not have {dimension + 1} corners")
        if not ((nodes >= 0) & (nodes < len(file.points))).all():
            raise ValueError("its cells refer to points that it does not have")
    return dimension, [block.data.astype(int) for block in blocks]


def _axes(points: Array, dimension: int) -> Array:
    """Those along which the mesh extends."""
    if not (abs(points) < 1e100).all():
        raise ValueError("its points hold NaN or infinity")
    if points.shape[1] == dimension:
        return np.arange(dimension)
    extents = np.ptp(points, axis=0)
    if extents.min() > 1e-9 * extents.max():
        raise ValueError("its triangles do not lie in a plane of constant x, y or z")
    return np.delete(np.arange(3), extents.argmin())


def _has_curved(points: Array, nodes: Array) -> bool:
    """From the barycentric coordinates of the further nodes, since formats order them variously."""
    dimension = points.shape[1]
    order = max(p for p in range(1, 20) if comb(p + dimension, p) <= nodes.shape[1])
    if order == 1:
        return False
    places = np.asarray(points[nodes[:, : comb(order + dimension, order)]], float)
    offsets = places[:, 1:] - places[:, :1]
    inverse = np.linalg.inv(offsets[:, :dimension])
    weights = offsets[:, dimension:] @ inverse
    weights = np.concatenate([weights, 1 - weights.sum(axis=2, keepdims=True)], axis=2)
    if order == 2:  # anywhere on an edge will do
        errors = np.sort(abs(weights), axis=2)[:, :, :-2]
    else:
        errors = abs(weights - np.round(weights * order) / order)
    epsilon = np.finfo(np.float32 if points.dtype == np.float32 else float).eps
    rounding = 4 * epsilon * abs(places).max(axis=(1, 2)) * abs(inverse).max(axis=(1, 2))
    return not (errors.max(axis=(1, 2)) <= _STRAIGHT + rounding).all()


def _keys(rows: Array) -> Array:
    """One value for each row, by which rows can be sorted and compared."""
    rows = np.ascontiguousarray(rows, np.int64)
    return rows.view(f"V{8 * rows.shape[1]}").ravel()


def _boundaries(file: Any, cells: Array) -> dict[str, Array]:
    """With the file's numbers for the points, which ascend in each cell and each facet."""
    dimension = cells.shape[1] - 1
    sides = cells[:, list(combinations(range(dimension + 1), dimension))].reshape(-1, dimension)
    keys, first, counts = np.unique(_keys(sides), return_index=True, return_counts=True)
    facets, outer = sides[first], sides[first[counts == 1]]
    named = {
        name: outer[np.isin(outer, ids).all(axis=1)] for name, ids in point_groups(file).items()
    }
    for name, members in cell_groups(file, dimension - 1).items():
        listed = [
            block.data[rows, :dimension]
            for block, rows in zip(file.cells, members, strict=True)
            if len(rows) and block.type.startswith(_SIMPLICES[dimension - 1])
        ]
        wanted = _keys(np.sort(np.vstack([outer[:0], *listed])))
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        named[name] = facets[np.unique(places[keys[places] == wanted])]
    named = {name: found for name, found in named.items() if len(found)}
    if "boundary" in named:
        named[_FILES_BOUNDARY] = named["boundary"]
    return named | {"boundary": outer}


def whole_mesh(file: Any) -> tuple[WholeMesh, list[str]]:
    """The mesh, and what the user should be warned of."""
    dimension, blocks = _cell_blocks(file)
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    corners = np.unique(np.sort(np.vstack([b[:, : dimension + 1] for b in blocks])), axis=0)
    used, cells = np.unique(corners, return_inverse=True)
    points = np.asarray(file.points[used], float)
    axes = _axes(points, dimension)
    points, cells = points[:, axes], cells.reshape(corners.shape)
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    if (abs(np.linalg.det(edges)) <= 1e-14 * abs(edges).max(axis=(1, 2)) ** dimension).any():
        raise ValueError("it has a cell of zero size")
    named = {name: np.searchsorted(used, f) for name, f in _boundaries(file, corners).items()}
    cautions = []
    with np.errstate(all="ignore"):
        if any(_has_curved(file.points[:, axes], nodes) for nodes in blocks):
            cautions.append(
                "its curved cells of second or higher order are taken as straight, "
                "between their corners"
            )
    if not np.array_equal(named.get(_FILES_BOUNDARY, named["boundary"]), named["boundary"]):
        cautions.append(
            'its group "boundary" is not the whole boundary, which that name always means; '
            f'the group is called "{_FILES_BOUNDARY}"'
        )
    return WholeMesh(points, cells, named), cautions
