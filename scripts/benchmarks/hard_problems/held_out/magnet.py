"""A coil drives an iron yoke into saturation, from no field. The level is its current in A.

The vector potential in a quarter of the section, with Brauer's exponential reluctivity.
"""

import numpy as np

from ..problem import Problem
from ..terms import coupling

LEVELS = (100, 1e3, 2e4)
_CELLS, _SIDE, _AIR = 24, 0.12, 1 / (4e-7 * np.pi)
_WIDTH = _SIDE / _CELLS


def build(current):
    nodes = np.arange((_CELLS + 1) ** 2).reshape(_CELLS + 1, -1)
    ring = np.indices((_CELLS, _CELLS)).max(axis=0)
    is_iron = ((ring >= 10) & (ring < 18)).reshape(-1, 1)

    def triangle(corner, along, across):
        first, second = along - corner, across - corner
        iron = 3.8 * np.exp(2.17 * (first**2 + second**2) / _WIDTH**2) + 396.0
        half = np.where(is_iron, iron, _AIR) / 2
        return -half * (first + second), half * first, half * second

    coil = nodes[:7, :7].ravel()
    terms = [
        coupling(triangle, nodes[:-1, :-1].ravel(), nodes[1:, :-1].ravel(), nodes[:-1, 1:].ravel()),
        coupling(triangle, nodes[1:, 1:].ravel(), nodes[:-1, 1:].ravel(), nodes[1:, :-1].ravel()),
        coupling(lambda _: [-current / coil.size], coil),
    ]
    outside = np.r_[nodes[-1], nodes[:, -1]]
    return Problem(terms, np.zeros(nodes.size), {"potential": nodes}, fixed=outside)
