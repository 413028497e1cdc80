"""A linear term's matrix or vector, kept through the time steps for as long as it is the same.

A form may read the time, a parameter or any variable of the user's. So it is called at each step
all the same, though only with constant trial and test functions, to see whether it has changed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from .._pde import Array
from .matrices import CellMatrices
from .space import Space
from .terms import Shares

# Of a rank's cell matrices. Beyond it, a step's time is in its solve, and memory matters more.
_MOST_ENTRIES = 10_000_000


def has_room(space: Space) -> bool:
    return space.cell_nodes.size * space.layout.size <= _MOST_ENTRIES


def are_same(some: list[Array] | None, others: list[Array] | None) -> bool:
    if some is None or others is None or len(some) != len(others):
        return False
    return all(map(np.array_equal, some, others))


def local_matrix(space: Space, cell_matrices: CellMatrices) -> Any:
    """On all of this rank's nodes, the fixed ones too."""
    slots, count = space.layout.size, len(space.numbers)
    parts = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    for cells, matrices in cell_matrices:
        nodes = space.cell_nodes.T[cells]
        parts.append((matrices.ravel(), np.repeat(nodes, slots), np.tile(nodes, slots).ravel()))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    matrix = scipy.sparse.csr_matrix((values, (rows, columns)), (count, count))
    matrix.eliminate_zeros()
    return matrix


def local_vector(space: Space, shares: Shares) -> Array:
    """It is made in the middle of `sum_into_nodes`, so it cannot use that one's array."""
    total = np.zeros(len(space.numbers))
    for nodes, amounts in shares:
        total += np.bincount(nodes.ravel(), amounts.ravel(), len(total))
    return total
