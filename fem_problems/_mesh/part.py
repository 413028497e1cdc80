"""One rank's part of a mesh, and the unit square built part by part."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import skfem
from mpi4py import MPI

from .._pde import Array


@dataclass(frozen=True)
class MeshPart:
    """The cells that touch this rank's vertices.

    So the rank can complete its own rows of the residual and Jacobian without sending any.
    Vertices keep their global order and each cell lists them ascending, which gives a shared
    cell the same local numbering on every rank.
    """

    comm: MPI.Comm
    points: Array  # (dimension, vertices)
    vertex_owners: Array
    cells: Array  # (dimension + 1, cells)
    cell_ids: Array  # global, ascending
    #: By name: whether each facet of each cell lies on that boundary, laid out like `t2f`.
    boundaries: dict[str, Array]

    @property
    def dimension(self) -> int:
        return len(self.points)

    @property
    def counted_cells(self) -> Array:
        """A mask that picks each cell on exactly one rank."""
        return self.vertex_owners[self.cells[0]] == self.comm.rank

    def boundary(self, name: str) -> Array:
        if name not in self.boundaries:
            known = ", ".join(self.boundaries)
            raise ValueError(f"the mesh has no boundary {name!r}; it has {known}")
        return self.boundaries[name]

    def as_skfem(self) -> skfem.Mesh:
        kind = skfem.MeshTri if self.dimension == 2 else skfem.MeshTet
        return kind(np.ascontiguousarray(self.points), np.ascontiguousarray(self.cells))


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
    facets = cells[np.array(skfem.MeshTri.elem.refdom.facets)]
    boundaries = {name: on_side[facets].all(axis=1) for name, on_side in sides.items()}
    boundaries["boundary"] = np.any(list(boundaries.values()), axis=0)
    vertex_owners = owners[0][row] * blocks[1] + owners[1][column]
    return MeshPart(comm, np.array([column, row]) / n, vertex_owners, cells, cell_ids, boundaries)
