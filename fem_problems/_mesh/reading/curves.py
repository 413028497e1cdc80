"""The nodes of degree 2 of a file's cells, from whatever further nodes those have."""

from __future__ import annotations

import numpy as np
import skfem

from ..._pde import Array
from ..shapes import Shape, count_functions, values_at

#: The part of a cell's size by which a node may be out of place through rounding.
_STRAIGHT = 1e-4
_SERENDIPITY = (skfem.ElementQuadS2, skfem.ElementHexS2)
_CELLS_THAT_VOTE = 1000


def element_with(shape: Shape, nodes: int) -> skfem.Element | None:
    elements = (kind() for kind in (*shape.lagrange, *_SERENDIPITY))
    return next(
        (e for e in elements if e.refdom is shape.reference and count_functions(e) == nodes), None
    )


def _straight(shape: Shape, element: skfem.Element, places: Array) -> Array:
    corners = places[:, : shape.reference.nnodes]
    return values_at(shape.element(1), element.doflocs.T) @ corners


def in_order(shape: Shape, element: skfem.Element, places: Array) -> Array:
    """(dimension, nodes, cells). Formats order the nodes variously, so their places tell."""
    from scipy.optimize import linear_sum_assignment

    first, some = shape.reference.nnodes, places[..., :: -(-places.shape[2] // _CELLS_THAT_VOTE)]
    gaps = _straight(shape, element, some)[:, first:, None] - some[:, None, first:]
    squares = np.square(gaps / np.ptp(some, axis=1).max(axis=0)).sum(axis=(0, 3))
    return places[:, [*range(first), *first + linear_sum_assignment(squares)[1]]]


def is_curved(shape: Shape, element: skfem.Element, places: Array, epsilon: float) -> bool:
    offsets = abs(places - _straight(shape, element, places)).max(axis=(0, 1))
    sizes, rounding = np.ptp(places, axis=1).max(axis=0), 4 * epsilon * abs(places).max(axis=(0, 1))
    return bool((offsets > _STRAIGHT * sizes + rounding).any())
