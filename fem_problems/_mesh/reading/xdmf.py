"""XDMF files. meshio reads one grid, and DOLFINx writes its tags as further grids."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._extras import require
from .groups import cell_groups


def _read_grid(grid: Any, geometry: Any) -> Any:
    root = ElementTree.Element("Xdmf", Version="3.0")
    alone = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    alone.append(geometry)
    alone.extend(part for part in grid if part.tag in ("Topology", "Attribute"))
    with tempfile.NamedTemporaryFile(suffix=".xdmf") as copy:
        ElementTree.ElementTree(root).write(copy.name)
        return require("meshio").read(copy.name)


def read_xdmf(path: Path) -> Any:
    """A meshio.Mesh. The cells of further grids are further blocks, and their tags cell sets."""
    meshio, root = require("meshio"), ElementTree.parse(path).getroot()
    if len(root.findall(".//Grid")) < 2:
        return meshio.read(path)
    for item in root.iter("DataItem"):
        if item.get("Format") in ("HDF", "Binary"):
            item.text = str(path.resolve().parent / (item.text or "").strip())
    for topology in root.iterfind(".//Topology[@TopologyType='PolyLine']"):
        topology.set("TopologyType", "Polyline")
    geometries = root.findall(".//Geometry")
    if len({"".join(geometry.itertext()).strip() for geometry in geometries}) != 1:
        raise ValueError("its grids must share one set of points")
    grids = root.findall(".//Grid[Topology]")
    parts = [_read_grid(grid, geometries[0]) for grid in grids]
    blocks = [block for part in parts for block in part.cells]
    cell_sets: dict[str, Any] = {}
    for dimension in range(4):
        found = [cell_groups(part, dimension) for part in parts]
        start = 0
        for grid, part, groups in zip(grids, parts, found, strict=True):
            prefix = f"{grid.get('Name')}=" if sum(map(bool, found)) > 1 else ""
            for name, members in groups.items():
                rows = cell_sets.setdefault(prefix + name, [np.empty(0, int)] * len(blocks))
                for index, some in enumerate(members, start):
                    rows[index] = np.union1d(rows[index], some)
            start += len(part.cells)
    return meshio.Mesh(parts[0].points, blocks, cell_sets=cell_sets)
