"""The named groups in a meshio.Mesh, whichever way its format stores them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._pde import Array

#: Cell data that formats define as tags, where 0 is no tag.
_TAGS = ("gmsh:physical", "medit:ref", "CellEntityIds", "su2:tag", "nastran:ref", "netgen:index")
#: An array with more values than this numbers the cells, and does not group them.
_MOST_TAGS = 1000

#: A group's name, the index of a cell block, and some members of the group in that block.
_Members = Iterator[tuple[str, int, Array]]


def _listed(file: Any) -> _Members:
    for name, blocks in file.cell_sets.items():
        for index, members in enumerate(blocks):
            if not name.startswith("gmsh:") and members is not None:
                yield name, index, np.asarray(members, int)


def _families(tags: Array, families: dict[int, list[str]]) -> Iterator[tuple[str, Array]]:
    """MED gives each cell or point one family, which lists the groups that it is in."""
    for tag in np.unique(tags[tags != 0]).tolist():
        for name in families.get(tag) or [str(tag)]:
            yield name.strip("\0 "), np.flatnonzero(tags == tag)


def _tagged(file: Any, dimension: int) -> _Members:
    indices = [index for index, block in enumerate(file.cells) if block.dim == dimension]
    if "cell_tags" in file.cell_data and hasattr(file, "cell_tags"):
        for index in indices:
            for name, members in _families(file.cell_data["cell_tags"][index], file.cell_tags):
                yield name, index, members
        return
    standard = [key for key in _TAGS if key in file.cell_data][:1]
    keys = standard or [
        key
        for key, blocks in file.cell_data.items()
        if all(tags.dtype.kind in "iu" and tags.size == len(tags) for tags in blocks)
    ]
    names = {
        int(value[0]): name
        for name, value in file.field_data.items()
        if isinstance(value, np.ndarray) and value.shape == (2,) and value[1] == dimension
    }
    for key in keys:
        for index in indices:
            tags = file.cell_data[key][index].ravel().astype(int)
            values = np.unique(tags[tags > 0] if standard else tags).tolist()
            for tag in values if standard or len(values) <= _MOST_TAGS else []:
                name = names.get(tag, str(tag)) if len(keys) == 1 else f"{key}={tag}"
                yield name, index, np.flatnonzero(tags == tag)


def cell_groups(file: Any, dimension: int) -> dict[str, list[Array]]:
    """By name, or by tag where there is none: a group's rows in each block of `file.cells`.

    Only cells of this dimension count, of any type. A cell may be in several groups.
    """
    groups: dict[str, list[Array]] = {}
    for name, index, members in (*_listed(file), *_tagged(file, dimension)):
        if len(members) and file.cells[index].dim == dimension:
            if members.min() < 0 or members.max() >= len(file.cells[index]):
                raise ValueError(f"its group {name!r} refers to cells that it does not have")
            blocks = groups.setdefault(name, [np.empty(0, int)] * len(file.cells))
            blocks[index] = np.union1d(blocks[index], members)
    return groups


def point_groups(file: Any) -> dict[str, Array]:
    """By name: a node set's rows of `file.points`."""
    groups = {name: np.asarray(members, int) for name, members in file.point_sets.items()}
    if "point_tags" in file.point_data and hasattr(file, "point_tags"):
        for name, members in _families(file.point_data["point_tags"], file.point_tags):
            groups[name] = np.union1d(groups.get(name, members), members)
    return groups
