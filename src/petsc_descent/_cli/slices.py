"""A plane cut through a mesh of tetrahedra."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# With a cell's corners sorted by height: for each number of them below the plane, the triangles
# of the cut, each as the three edges that its corners lie on.
_TRIANGLES = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class Slice(NamedTuple):
    #: The plane is where this coordinate equals `level`. The points have the other two.
    axis: int
    level: float
    points: Any
    triangles: Any
    values: Any


def _plane(points: Any, cells: Any) -> tuple[int, float]:
    """Across the body's thinnest direction, which shows the most of it; z if there is a tie."""
    extents = np.ptp(points, axis=0)
    axis = int(np.flatnonzero(extents <= 1.05 * extents.min())[-1])
    heights = points[cells, axis]
    middle = (heights.min() + heights.max()) / 2
    if ((heights.min(axis=1) < middle) & (middle <= heights.max(axis=1))).any():
        return axis, float(middle)
    centres = heights.mean(axis=1)  # the middle is a gap between parts
    return axis, float(centres[abs(centres - middle).argmin()])


def middle_slice(points: Any, cells: Any, values: Any) -> Slice:
    """The values are interpolated linearly along the edges that the plane cuts."""
    axis, level = _plane(points, cells)
    height = points[:, axis] - level
    cells = np.take_along_axis(cells, height[cells].argsort(axis=1), axis=1)
    below = (height[cells] < 0).sum(axis=1)
    edges = [cells[below == count][:, cut].reshape(-1, 2) for count, cut in _TRIANGLES.items()]
    low, high = np.concatenate(edges).T
    weight = (height[low] / (height[low] - height[high]))[:, None]
    rows = np.column_stack([np.delete(points, axis, axis=1), values])
    corners = (1 - weight) * rows[low] + weight * rows[high]
    return Slice(axis, level, corners[:, :2], np.arange(len(low)).reshape(-1, 3), corners[:, 2])
