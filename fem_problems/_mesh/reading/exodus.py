"""Exodus II files. meshio's reader drops their side sets and fails on TETRA4 cells."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import require
from ..._pde import Array
from .sides import PLANE_SIDES, SideTable, mesh_with_sides
from .text import decoded

#: By the first three letters of an element type: meshio's name, and the number of corners.
_SHAPES = {
    "SPH": ("vertex", 1),
    "BAR": ("line", 2),
    "BEA": ("line", 2),
    "EDG": ("line", 2),
    "TRU": ("line", 2),
    "TRI": ("triangle", 3),
    "QUA": ("quad", 4),
    "SHE": ("quad", 4),
    "TET": ("tetra", 4),
    "PYR": ("pyramid", 5),
    "WED": ("wedge", 6),
    "HEX": ("hexahedron", 8),
}
_SIDES: SideTable = {
    **PLANE_SIDES,
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "hexahedron": [
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (0, 4, 7, 3),
        (0, 3, 2, 1),
        (4, 5, 6, 7),
    ],
}


def _block(variable: Any) -> tuple[str, Array]:
    if variable.elem_type[:3].upper() not in _SHAPES:
        raise ValueError(f"its elements of type {variable.elem_type} are not supported")
    shape, corners = _SHAPES[variable.elem_type[:3].upper()]
    nodes = np.asarray(variable[:], int) - 1
    return shape if nodes.shape[1] == corners else f"{shape}{nodes.shape[1]}", nodes


def _names(variables: Any, kind: str) -> dict[int, str]:
    """Of the blocks or sets of one kind, by their place from 1. One with no name has its id."""
    ids = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else []
    names = {place: str(number) for place, number in enumerate(ids, 1)}
    if f"{kind}_names" in variables:
        for place, row in enumerate(variables[f"{kind}_names"][:], 1):
            if name := decoded(row.tobytes().partition(b"\0")[0]).strip():
                names[place] = name
    return names


def read_exodus(path: Path) -> Any:
    """A meshio.Mesh, with the element blocks and side sets among its cell sets."""
    with require("netCDF4").Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        variables = file.variables

        def numbered(prefix: str, kind: str) -> list[tuple[str, int]]:
            names = _names(variables, kind)
            ends = (key.removeprefix(prefix) for key in variables if key.startswith(prefix))
            places = sorted(int(end) for end in ends if end.isdigit())
            return [(names.get(place, str(place)), place) for place in places]

        def integers(key: str) -> Array:
            return np.asarray(variables[key][:], int)

        if "coord" in variables:
            points = variables["coord"][:].T
        elif "coordx" in variables:
            axes = [f"coord{axis}" for axis in "xyz" if f"coord{axis}" in variables]
            points = np.column_stack([variables[axis][:] for axis in axes])
        else:
            raise ValueError("it has no coordinates")
        blocks, cell_sets, count = [], dict[str, Array](), 0
        for name, place in numbered("connect", "eb"):
            blocks.append(_block(variables[f"connect{place}"]))
            cells = count + np.arange(len(blocks[-1][1]))
            cell_sets[name] = np.append(cell_sets.get(name, cells[:0]), cells)
            count += len(cells)
        side_sets = {
            name: (integers(f"elem_ss{place}") - 1, integers(f"side_ss{place}"))
            for name, place in numbered("elem_ss", "ss")
        }
        point_sets = {
            name: integers(f"node_ns{place}") - 1 for name, place in numbered("node_ns", "ns")
        }
    # A flat cell in space may be a shell, whose sides 1 and 2 are its faces. Writers differ.
    is_flat = not any(kind.startswith(("tetra", "hex", "wedge", "pyramid")) for kind, _ in blocks)
    if is_flat and points.shape[1] == 3 and all((s > 2).all() for _, s in side_sets.values()):
        edges = 4 if any(kind.startswith("quad") for kind, _ in blocks) else 3
        if any((sides > edges).any() for _, sides in side_sets.values()):
            side_sets = {name: (cells, sides - 2) for name, (cells, sides) in side_sets.items()}
    return mesh_with_sides(points, blocks, cell_sets, side_sets, point_sets, _SIDES)
