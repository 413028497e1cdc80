"""A meshio.Mesh from a format that names a boundary by its cells and their numbered sides."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from ..._extras import require
from ..._pde import Array

_FACET_TYPES = {2: "line", 3: "triangle", 4: "quad"}
#: By a cell type's name without its count of nodes: the corners of side 1, side 2, ...
SideTable = dict[str, list[tuple[int, ...]]]
PLANE_SIDES: SideTable = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
}


def mesh_with_sides(
    points: Array,
    blocks: list[tuple[str, Array]],
    cell_sets: dict[str, Array],
    side_sets: dict[str, tuple[Array, Array]],
    point_sets: dict[str, Array],
    table: SideTable,
) -> Any:
    """Cells count from 0 through all the blocks, and sides from 1. Sides become further blocks."""
    starts = np.cumsum([0, *(len(nodes) for _, nodes in blocks)])
    all_blocks, members = list(blocks), dict(cell_sets)
    count = starts[-1]
    for name, (cells, sides) in side_sets.items():
        first = count
        for (kind, nodes), start in zip(blocks, starts, strict=False):
            inside = (start <= cells) & (cells < start + len(nodes))
            for side, corners in enumerate(table.get(kind.rstrip("0123456789"), []), 1):
                facets = nodes[cells[inside & (sides == side)] - start][:, corners]
                if len(facets):
                    all_blocks.append((_FACET_TYPES[len(corners)], facets))
                    count += len(facets)
        if count - first != len(cells):
            raise ValueError(f"its boundary {name!r} has a side that none of its cells has")
        members[name] = np.append(members.get(name, np.empty(0, int)), np.arange(first, count))
    starts = np.cumsum([0, *(len(nodes) for _, nodes in all_blocks)])
    ranges = list(pairwise(starts))
    by_block = {
        name: [cells[(start <= cells) & (cells < end)] - start for start, end in ranges]
        for name, cells in members.items()
    }
    return require("meshio").Mesh(points, all_blocks, cell_sets=by_block, point_sets=point_sets)
