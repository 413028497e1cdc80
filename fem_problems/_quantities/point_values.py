"""A solution's values at any points."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from .._assembly.exchange import NodeValues
from .._assembly.space import Space
from .._collective import together
from .._mesh.locate import locate
from .._mesh.shapes import values_at
from .._pde import Array


def _checked(given: Any, dimension: int) -> Array:
    points = np.array(given, float)
    if points.ndim < 2 and dimension in (1, points.size):
        points = points.reshape(dimension, -1)
    if points.ndim != 2 or len(points) != dimension:
        raise ValueError(f"the points must have the shape ({dimension}, count), not {points.shape}")
    if not np.isfinite(points).all():
        raise ValueError("the points hold NaN or infinity")
    return points


class PointValues:
    """It keeps the cells of the last points, since a long run probes the same ones."""

    def __init__(self, space: Space) -> None:
        self._space, self._points = space, np.empty(0)

    def _find(self, points: Array) -> None:
        space = self._space
        indices, cells, coordinates = locate(space.mesh, points)
        is_counted = space.mesh.counted_cells[cells]
        self._points, self._indices = points, indices[is_counted]
        self._nodes = space.nodes_of(cells[is_counted])
        there = coordinates[:, is_counted]
        self._tables = [values_at(c.element, there).T for c in space.layout.components]

    def __call__(self, values: NodeValues, given: Any) -> Array:
        """At rank 0's points."""
        space, layout = self._space, self._space.layout
        with together(space.comm):
            own = None if space.comm.rank else _checked(given, space.mesh.dimension)
        if not np.array_equal(points := space.comm.bcast(own), self._points):
            self._find(points)
        found = np.zeros((len(layout.components), points.shape[1]))
        coefficients = values.array.real[self._nodes]
        for row, component, table in zip(found, layout.components, self._tables, strict=True):
            row[self._indices] = (table * coefficients[component.slots]).sum(axis=0)
        space.comm.Allreduce(MPI.IN_PLACE, found)
        shape = layout.field_shape(layout.fields[0]) if len(layout.fields) == 1 else (len(found),)
        return found.reshape(*shape, points.shape[1])
