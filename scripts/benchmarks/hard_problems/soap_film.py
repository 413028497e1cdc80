"""A minimal surface on a wavy square wire, from a flat film. The level is the amplitude in m."""

import numpy as np

from .problem import Problem
from .terms import coupling

LEVELS = (0.05, 0.3, 2)
_SIDE, _CELLS, _TENSION = 0.1, 24, 0.05


def _pull(corner, along, across):
    """The derivative of the energy of a right-angled triangle by the heights of its vertices."""
    first, second = along - corner, across - corner
    stiffness = _TENSION / 2 / np.sqrt(1 + (first**2 + second**2) * (_CELLS / _SIDE) ** 2)
    return -stiffness * (first + second), stiffness * first, stiffness * second


def build(height):
    nodes = np.arange((_CELLS + 1) ** 2).reshape(_CELLS + 1, -1)
    x, y = np.indices(nodes.shape) / _CELLS
    on_wire = (x % 1 == 0) | (y % 1 == 0)
    wire = height * (1 + np.sin(2 * np.pi * x) * (1 - y / 2) + np.sin(3 * np.pi * y) * x)
    halves = [
        coupling(_pull, half[:-1, :-1].ravel(), half[1:, :-1].ravel(), half[:-1, 1:].ravel())
        for half in (nodes, nodes[::-1, ::-1])
    ]
    return Problem(halves, (on_wire * wire).ravel(), {"height": nodes}, fixed=nodes[on_wire])
