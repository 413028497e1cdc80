"""The five shapes of cell, and what scikit-fem has for each."""

from __future__ import annotations

import copy
import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem

from .._pde import Array


@dataclass(frozen=True)
class Shape:
    name: str  # meshio's
    straight: Any
    curved: Any
    #: From degree 1 up.
    lagrange: tuple[Any, ...]
    #: The element for any higher degree, if there is one.
    hierarchical: Any = None

    @property
    def reference(self) -> Any:
        return self.lagrange[0].refdom

    @property
    def dimension(self) -> int:
        return self.reference.dim()

    @property
    def facets(self) -> list[list[int]]:
        return self.reference.facets

    @property
    def is_simplex(self) -> bool:
        return self.reference.nnodes == self.dimension + 1

    def element(self, degree: int) -> skfem.Element:
        if degree in range(1, len(self.lagrange) + 1):
            return self.lagrange[degree - 1]()
        if self.hierarchical and degree in range(1, _HIGHEST_DEGREE + 1):
            return self.hierarchical(degree)
        highest = _HIGHEST_DEGREE if self.hierarchical else len(self.lagrange)
        raise ValueError(f"the degree must be 1 to {highest} on {self.name} cells, not {degree}")

    def lattice(self, degree: int) -> Array:
        """(dimension, points): the equally spaced nodes of this degree."""
        steps = np.array(list(itertools.product(range(degree + 1), repeat=self.dimension)))
        return (steps[steps.sum(axis=1) <= degree] if self.is_simplex else steps).T / degree

    @functools.cached_property
    def vtk_order(self) -> list[int]:
        """For each of scikit-fem's corners, its place in a file."""
        if self.name == "hexahedron":
            return [0, 4, 3, 1, 7, 5, 2, 6]
        return list(range(self.reference.nnodes))


_HIGHEST_DEGREE = 12
_TRIANGLES = skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4
LINE, TRIANGLE, QUAD, TETRA, HEXAHEDRON = SHAPES = (
    Shape(
        "line",
        skfem.MeshLine1,
        None,
        (skfem.ElementLineP1, skfem.ElementLineP2),
        skfem.ElementLinePp,
    ),
    Shape("triangle", skfem.MeshTri1, skfem.MeshTri2, _TRIANGLES),
    Shape(
        "quad",
        skfem.MeshQuad1,
        skfem.MeshQuad2,
        (skfem.ElementQuad1, skfem.ElementQuad2),
        skfem.ElementQuadP,
    ),
    Shape("tetra", skfem.MeshTet1, skfem.MeshTet2, (skfem.ElementTetP1, skfem.ElementTetP2)),
    Shape("hexahedron", skfem.MeshHex1, skfem.MeshHex2, (skfem.ElementHex1, skfem.ElementHex2)),
)


def shape_with(dimension: int, corners: int) -> Shape:
    return next(s for s in SHAPES if (s.dimension, s.reference.nnodes) == (dimension, corners))


def count_functions(element: skfem.Element) -> int:
    cell = element.refdom
    shared = element.nodal_dofs * cell.nnodes + element.edge_dofs * cell.nedges
    return shared + element.facet_dofs * cell.nfacets + element.interior_dofs


def tabulate(element: skfem.Element, points: Array) -> Array:
    """(1 + dimension, points, functions): the value, then each derivative."""
    if isinstance(element, skfem.ElementLinePp):  # it reuses its values for as many other points
        element = copy.copy(element)
        element.lbasis(np.zeros((len(points), points.shape[1] + 1)), 0)
    table = np.zeros((1 + len(points), points.shape[1], count_functions(element)))
    for index in range(table.shape[2]):
        table[0, :, index], table[1:, :, index] = element.lbasis(points, index)
    return table


def values_at(element: skfem.Element, points: Array) -> Array:
    """(points, functions), exactly 0 or 1 where only rounding says otherwise."""
    return snapped(tabulate(element, points)[0])


def snapped(values: Array) -> Array:
    return np.where(abs(values - np.rint(values)) < 1e-12, np.rint(values), values)
