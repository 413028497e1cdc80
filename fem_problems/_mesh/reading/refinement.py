"""Uniform refinement of a whole mesh and its boundaries."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import scipy.spatial

from ..._pde import Array
from .whole import WholeMesh


def refined(mesh: WholeMesh) -> WholeMesh:
    """scikit-fem splits the cells. It forgets a 3D mesh's boundaries, so they are split here."""
    fine = mesh.as_skfem().refined()
    vertices = scipy.spatial.KDTree(fine.p.T)

    def split(facets: Array) -> Array:
        def middle(i: int, j: int) -> Array:
            return vertices.query((mesh.points[facets[:, i]] + mesh.points[facets[:, j]]) / 2)[1]

        corners = range(facets.shape[1])
        pieces = [[facets[:, i], *(middle(i, j) for j in corners if j != i)] for i in corners]
        if len(corners) == 3:
            pieces.append([middle(*pair) for pair in combinations(corners, 2)])
        return np.vstack([np.column_stack(piece) for piece in pieces])

    return WholeMesh(fine.p.T, fine.t.T, {name: split(f) for name, f in mesh.boundaries.items()})
