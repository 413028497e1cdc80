"""A checked mesh of one shape of cell, with its named parts, from a meshio.Mesh."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._pde import Array
from ..arrays import ascending, determinants, first_of_each, ranks_of, renumbered
from ..part import OWN_BOUNDARY, RENAMED_BOUNDARY
from ..shapes import LINE, SHAPES, Shape, tabulate, values_at
from .curves import element_with, in_order, is_curved
from .groups import cell_groups, point_groups

_FACET_TYPES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


class WholeMesh(NamedTuple):
    points: Array  # (vertices, dimension)
    cells: Array  # (cells, corners)
    #: By name: (facets, corners of a facet), which ascend.
    boundaries: dict[str, Array]
    #: By name: whether each cell is in it.
    subdomains: dict[str, Array]
    #: (dimension, nodes of degree 2, cells)
    curved_nodes: Array | None


def _cell_blocks(file: Any) -> tuple[Shape, dict[int, Array]]:
    """The blocks of the highest dimension, by index: their cells' nodes, with our corners."""
    dimension = max((block.dim for block in file.cells if len(block)), default=0)
    blocks = {i: b for i, b in enumerate(file.cells) if b.dim == dimension and len(b)}
    kinds = sorted({block.type for block in blocks.values()})
    shape = next((s for s in SHAPES if kinds and all(k.startswith(s.name) for k in kinds)), None)
    if shape is None:
        raise ValueError(
            f"it has {', '.join(kinds) or 'no'} cells, and only meshes wholly of lines, triangles, "
            "quadrilaterals, tetrahedra or hexahedra are supported"
        )
    if file.points.ndim != 2 or not dimension <= file.points.shape[1] <= 3:
        raise ValueError(f"its points do not have {dimension} coordinates")
    corners = shape.reference.nnodes
    for nodes in (block.data for block in blocks.values()):
        if nodes.ndim != 2 or nodes.shape[1] < corners or nodes.dtype.kind not in "iuf":
            raise ValueError(f"its cells do not have {corners} corners")
        if not ((nodes >= 0) & (nodes < len(file.points))).all():
            raise ValueError("its cells refer to points that it does not have")
    return shape, {
        index: block.data[:, [*shape.vtk_order, *range(corners, block.data.shape[1])]].astype(int)
        for index, block in blocks.items()
    }


def _axes(points: Array, shape: Shape) -> Array:
    """Those along which the mesh extends."""
    if not (abs(points) < 1e100).all():
        raise ValueError("its points hold NaN or infinity")
    extents = np.ptp(points, axis=0)
    order = np.argsort(-extents, kind="stable")
    if (extents[order[shape.dimension :]] > 1e-9 * extents.max()).any():
        raise ValueError(
            "it has only lines, which do not lie along x, y or z; "
            "Gmsh saves a surface only if that is in a physical group"
            if shape is LINE
            else f"its {shape.name}s do not lie in a plane of constant x, y or z"
        )
    return np.sort(order[: shape.dimension])


def keys_of(rows: Array) -> Array:
    """One value for each row, by which rows can be sorted and compared."""
    rows = np.ascontiguousarray(rows, np.int64)
    return rows.view(f"V{8 * rows.shape[1]}").ravel()


def _among(wanted: Array, sides: Array) -> Array:
    """Those of the facets that cells have, once each. `sides` has a column for each of those."""
    near = sides[:, np.isin(sides[0], wanted[:, 0])]
    near = near[:, np.isin(near, wanted).all(axis=0)]
    return np.unique(near.T[np.isin(keys_of(near.T), keys_of(wanted))], axis=0)


def _boundaries(file: Any, shape: Shape, cells: Array) -> dict[str, Array]:
    """With the file's numbers for the points."""
    corners = len(shape.facets[0])
    sides = np.array(ascending(cells.T[np.transpose(shape.facets)].reshape(corners, -1)))
    ranks = ranks_of(sides)
    outer = sides[:, first_of_each(ranks)[np.bincount(ranks) == 1]].T
    named = {
        name: outer[np.isin(outer, ids).all(axis=1)] for name, ids in point_groups(file).items()
    }
    for name, members in cell_groups(file, shape.dimension - 1).items():
        listed = [
            block.data[rows, :corners]
            for block, rows in zip(file.cells, members, strict=True)
            if len(rows) and block.type.startswith(_FACET_TYPES[corners])
        ]
        named[name] = _among(np.sort(np.vstack([outer[:0], *listed])), sides)
    named = {name: found for name, found in named.items() if len(found)}
    if "boundary" in named:
        named[OWN_BOUNDARY] = named["boundary"]
    return named | {"boundary": outer}


def _subdomains(file: Any, shape: Shape, blocks: dict[int, Array], cell_of: Array) -> dict:
    """`cell_of` gives our cell for each row of the blocks."""
    starts, masks = np.cumsum([0, *map(len, blocks.values())]), {}
    for name, members in cell_groups(file, shape.dimension).items():
        masks[name] = np.zeros(cell_of.max() + 1, bool)
        for start, index in zip(starts, blocks, strict=False):
            masks[name][cell_of[start + members[index]]] = True
    return masks


def _curved_nodes(points: Array, shape: Shape, blocks: list[Array], cautions: list[str]) -> Any:
    if shape is LINE or all(nodes.shape[1] == shape.reference.nnodes for nodes in blocks):
        return None
    epsilon = float(np.finfo(np.float32 if points.dtype == np.float32 else float).eps)
    quadratic, found, has_curves = shape.element(2).doflocs.T, [], False
    for nodes in blocks:
        count = nodes.shape[1]
        if (element := element_with(shape, count)) is None:
            cautions.append(f"its cells of {count} nodes are taken as straight")
            element, nodes = shape.element(1), nodes[:, : shape.reference.nnodes]
        if not (abs(places := np.asarray(points[nodes].T, float)) < 1e100).all():
            raise ValueError("its points hold NaN or infinity")
        places = in_order(shape, element, places)
        found.append(values_at(element, quadratic) @ places)
        if is_curved(shape, element, places, epsilon):
            has_curves = True
            if count > quadratic.shape[1]:
                cautions.append(f"its curved cells of {count} nodes are taken as of second order")
    return np.concatenate(found, axis=2) if has_curves else None


def _check_sizes(shape: Shape, corners: Array) -> None:
    centre = shape.reference.p.mean(axis=1, keepdims=True)
    edges = tabulate(shape.element(1), centre)[1:, 0] @ corners
    if (abs(determinants(edges)) <= 1e-14 * abs(edges).max(axis=(0, 1)) ** shape.dimension).any():
        raise ValueError("it has a cell of zero size")


def whole_mesh(file: Any) -> tuple[WholeMesh, list[str]]:
    """The mesh, and what the user should be warned of."""
    shape, blocks = _cell_blocks(file)
    listed = np.vstack([nodes[:, : shape.reference.nnodes] for nodes in blocks.values()])
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    copies = ranks_of(ascending(listed.T))
    kept, cell_of = renumbered(first_of_each(copies)[copies])
    used, cells = renumbered(listed[kept])
    points = np.asarray(file.points[used], float)
    axes = _axes(points, shape)
    points = points[:, axes]
    _check_sizes(shape, points.T.take(cells.T, axis=1))
    named = {
        name: np.searchsorted(used, f) for name, f in _boundaries(file, shape, listed[kept]).items()
    }
    subdomains = _subdomains(file, shape, blocks, cell_of)
    cautions: list[str] = []
    nodes = _curved_nodes(file.points[:, axes], shape, list(blocks.values()), cautions)
    if not np.array_equal(named.get(OWN_BOUNDARY, named["boundary"]), named["boundary"]):
        cautions.append(RENAMED_BOUNDARY)
    curved = None if nodes is None else nodes[..., kept]
    return WholeMesh(points, cells, named, subdomains, curved), list(dict.fromkeys(cautions))
