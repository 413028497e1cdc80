"""Gmsh files. meshio reads the nodes and elements, and the physical groups are read here.

meshio keeps one group of each entity and one dimension of each name, and fails where only some
entities are in a group.
"""

from __future__ import annotations

import re
import tempfile
from collections import defaultdict
from typing import Any

import numpy as np

from ..._extras import require
from ..._pde import Array
from .text import decoded, tidy, without_byte_order_mark

#: A dimension and a tag, which together identify an entity or a physical group.
_Key = tuple[int, int]
_LARGEST_SPARSE_TAG = 10**8


def is_gmsh(start: bytes) -> bool:
    return without_byte_order_mark(start).lstrip().startswith((b"$MeshFormat", b"$Comments"))


def _section(data: bytes, name: str) -> bytes:
    """What is between its two marks, or nothing if it is absent."""
    opening = re.search(rb"\$%b\r?\n" % name.encode(), data)
    if opening is None:
        return b""
    end = data.find(b"$End" + name.encode(), opening.end())
    if end < 0:
        raise ValueError(f"it is truncated: ${name} has no end")
    return data[opening.end() : end]


def _physical_names(section: bytes) -> dict[_Key, str]:
    names = {}
    for line in decoded(section).strip().split("\n")[1:]:
        match = re.fullmatch(r'(\d)\s+(\d+)\s+"?(.*?)"?', line.strip())
        if match is None:
            raise ValueError(f"{line[:60]!r} in $PhysicalNames is not a dimension, tag and name")
        names[int(match[1]), int(match[2])] = match[3]
    return names


class _Numbers:
    """Those of a section, in turn. `size` is the type of a binary file's counts; None for text."""

    def __init__(self, section: bytes, size: str | None) -> None:
        self.section, self.size, self.position = section, size, 0
        self.parsed = None if size else np.array(section.split(), float)

    def reals(self, count: int, kind: str = "f8") -> Array:
        if self.parsed is None:
            values = np.frombuffer(self.section, kind, count, self.position)
            self.position += values.nbytes
        else:
            values = self.parsed[self.position : self.position + count]
            self.position += count
        if len(values) != count:
            raise ValueError
        return values

    def integers(self, count: int) -> list[int]:
        return list(map(int, self.reals(count, "i4")))

    def sizes(self, count: int) -> list[int]:
        return list(map(int, self.reals(count, self.size or "")))


def _groups_of_entities(section: bytes, version: str, size: str | None) -> dict[_Key, list[int]]:
    groups = {}
    try:
        numbers = _Numbers(section, size)
        for dimension, entities in enumerate(numbers.sizes(4)):
            for _ in range(entities):
                (tag,) = numbers.integers(1)
                numbers.reals(6 if dimension or version == "4.0" else 3)
                # A sign gives the entity's orientation in the group.
                groups[dimension, tag] = list(map(abs, numbers.integers(*numbers.sizes(1))))
                if dimension:
                    numbers.integers(*numbers.sizes(1))
    except (ValueError, OverflowError):
        raise ValueError("its $Entities section is damaged") from None
    return groups


def _check_node_tags(section: bytes, version: str, size: str | None) -> None:
    """meshio fills an array as long as the largest, which a damaged file makes gigabytes."""
    if version == "4.0" or (version.startswith("2") and size):
        return
    try:
        numbers, tags = _Numbers(section, size), []
        if version.startswith("2"):
            (count,) = numbers.sizes(1)
            tags = numbers.sizes(4 * count)[::4]
        else:
            blocks, count, _, _ = numbers.sizes(4)
            for _ in range(blocks):
                dimension, _, parametric = numbers.integers(3)
                (nodes,) = numbers.sizes(1)
                tags += numbers.sizes(nodes)
                numbers.reals((3 + dimension * parametric) * nodes)
        if len(set(tags)) != count:
            raise ValueError
    except (ValueError, OverflowError):
        raise ValueError("its $Nodes section is damaged, or holds NaN or infinity") from None
    most = max(10 * count, _LARGEST_SPARSE_TAG)
    if tags and not 1 <= min(tags) <= max(tags) <= most:
        raise ValueError(f"its nodes must have numbers from 1 to {most:,}: renumber them")


def _cell_sets(mesh: Any, names: dict[_Key, str], entities: dict[_Key, list[int]] | None) -> Any:
    sets: Any = defaultdict(lambda: [np.empty(0, int)] * len(mesh.cells))
    labels = mesh.cell_data.get("gmsh:physical" if entities is None else "gmsh:geometrical", [])
    for index, (block, tags) in enumerate(zip(mesh.cells, labels, strict=False)):
        for tag in np.unique(tags).tolist():
            if entities is not None and (block.dim, tag) not in entities:
                continue
            for group in [tag] if entities is None else entities[block.dim, tag]:
                if group > 0:
                    members = sets[names.get((block.dim, group)) or str(group)]
                    members[index] = np.union1d(members[index], np.flatnonzero(tags == tag))
    return dict(sets)


def read_gmsh(data: bytes) -> Any:
    """A meshio.Mesh, with every physical group among its cell sets."""
    data = without_byte_order_mark(data)
    if b"$EndElements" not in data:
        raise ValueError("it is truncated")
    header = re.search(rb"\$MeshFormat\s+([24](?:\.\d)?)\s+([01])\s+([48])\s", data)
    if header is None:
        raise ValueError("its $MeshFormat is not that of Gmsh 2 or 4")
    version, binary = header[1].decode(), header[2] == b"1"
    if not binary:
        data = tidy(data)
    if b"$PartitionedEntities" in data:
        raise ValueError("it is partitioned: save it from Gmsh in one part")
    size = f"u{header[3].decode()}" if binary else None
    _check_node_tags(_section(data, "Nodes"), version, size)
    names, entities = _physical_names(_section(data, "PhysicalNames")), None
    if section := _section(data, "Entities"):
        entities = _groups_of_entities(section, version, size)
    with tempfile.NamedTemporaryFile() as copy:
        for name in ("MeshFormat", "Nodes", "Elements"):
            if not (section := _section(data, name)):
                raise ValueError(f"it has no ${name} section")
            copy.writelines([f"${name}\n".encode(), section, f"$End{name}\n".encode()])
        copy.flush()
        try:
            mesh = require("meshio").gmsh.read(copy.name)
        except ValueError as error:
            raise ValueError(f"its nodes or elements are damaged ({error})") from None
    mesh.cell_sets, mesh.cell_data = _cell_sets(mesh, names, entities), {}
    return mesh
