"""The unit square, of which each rank builds only its own part."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from .part import MeshPart
from .shapes import TRIANGLE


def unit_square(n: int, comm: MPI.Comm = MPI.COMM_WORLD) -> MeshPart:
    """n × n squares cut in two, with the boundaries left, right, bottom, top and boundary."""
    if n < 1:
        raise ValueError(f"the number of cells a side must be at least 1, not {n}")
    blocks = MPI.Compute_dims(comm.size, 2)
    squares, owners = [], []
    for count, block in zip(blocks, np.unravel_index(comm.rank, blocks), strict=True):
        starts = (n + 1) * np.arange(count + 1) // count
        low, high = starts[block : block + 2]
        along = np.arange(max(low - 1, 0), min(high, n) if low < high else 0)
        squares.append(along)
        owners.append(np.searchsorted(starts, np.arange(n + 1), side="right") - 1)

    row, column = (index.ravel() for index in np.meshgrid(*squares, indexing="ij"))
    halves = np.array([[0, 0], [1, n + 1], [n + 2, n + 2]])
    corners = ((row * (n + 1) + column)[:, None] + halves[:, None, :]).reshape(3, -1)
    cell_ids = (2 * (row * n + column)[:, None] + [0, 1]).ravel()
    vertices, cells = np.unique(corners, return_inverse=True)
    cells = cells.reshape(corners.shape)
    row, column = np.divmod(vertices, n + 1)

    sides = {"left": column == 0, "right": column == n, "bottom": row == 0, "top": row == n}
    facets = cells[np.array(TRIANGLE.facets)]
    boundaries = {name: on_side[facets].all(axis=1) for name, on_side in sides.items()}
    boundaries["boundary"] = np.any(list(boundaries.values()), axis=0)
    vertex_owners = owners[0][row] * blocks[1] + owners[1][column]
    points = np.array([column, row]) / n
    return MeshPart(
        comm,
        points,
        vertex_owners,
        cells,
        cell_ids,
        boundaries,
        whole=lambda: unit_square(n, MPI.COMM_SELF).as_named_skfem(),
    )
