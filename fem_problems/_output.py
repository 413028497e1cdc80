"""A solution as values on a mesh of plain simplices, for ParaView and for plots."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import scipy.spatial
from petsc4py import PETSc

from ._assembly.space import Space
from ._extras import require
from ._pde import Array

#: points (nodes, dimension), cells (cells, corners), values (nodes)
Samples = tuple[Array, Array, Array]


def _pieces(space: Space) -> Array:
    """The reference cell cut into simplices whose corners are its nodes."""
    nodes = space.element.doflocs
    pieces = scipy.spatial.Delaunay(nodes).simplices
    return pieces[abs(np.linalg.det(nodes[pieces[:, 1:]] - nodes[pieces[:, :1]])) > 1e-9]


def gather(space: Space, u: PETSc.Vec) -> Samples | None:
    """Every node with its value, on rank 0."""
    mesh, counted = space.mesh, space.mesh.counted_cells
    nodes = space.cell_nodes[:, counted].T
    positions = np.einsum("nc,ick->kni", space.node_weights, mesh.points[:, mesh.cells[:, counted]])
    parts = space.comm.gather(np.dstack([positions, space.node_values(u)[nodes]]))
    if parts is None:
        return None
    rows = np.concatenate(parts).reshape(-1, mesh.dimension + 1)
    points, values = rows[:, :-1], rows[:, -1]
    # The cells that share a node agree on its position only to rounding.
    keys = np.column_stack(
        [np.rint((points - points.min(axis=0)) / np.ptp(points) * 2.0**36 + 0.123), values]
    )
    _, first, merged = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cells = merged.reshape(-1, nodes.shape[1])[:, _pieces(space)].reshape(-1, mesh.dimension + 1)
    points = points[first]
    inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    return points, cells, values[first]


def write_vtu(path: Path, samples: Samples) -> None:
    points, cells, values = samples
    in_space = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    kind = "triangle" if points.shape[1] == 2 else "tetra"
    mesh = require("meshio").Mesh(in_space, [(kind, cells)], point_data={"u": values})
    target = path.resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
        mesh.write(Path(folder, "draft"), "vtu")
        Path(folder, "draft").replace(target)
