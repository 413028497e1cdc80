"""One long implicit step of a polymer blend that separates. The level is the step in s.

The Cahn–Hilliard equation with Flory and Huggins's energy, which is NaN outside 0 < c < 1.
"""

import numpy as np

from ..applications.assembly import Grid, edges
from .problem import Problem
from .terms import coupling

LEVELS = (0.08, 0.1, 0.11)
_SIDE, _DIFFUSIVITY, _INTERACTION, _GRADIENT_ENERGY = 1e-6, 1e-13, 3.5, 4e-15


def build(step):
    grid = Grid(edges(_SIDE, 16), edges(_SIDE, 16))
    fraction, potential = np.arange(2 * grid.size).reshape(2, -1)
    x, y = np.pi * grid.x / _SIDE, np.pi * grid.y / _SIDE
    old = 0.45 + 0.15 * np.cos(2 * x) * np.cos(y) + 0.1 * np.cos(x + 3 * y)

    def cell(c, mu):
        return c - old[:, None], mu - np.log(c / (1 - c)) - _INTERACTION * (1 - 2 * c)

    def face(c_a, c_b, mu_a, mu_b):
        c = (c_a + c_b) / 2
        flux = step * _DIFFUSIVITY * c * (1 - c) * (mu_a - mu_b)
        tension = _GRADIENT_ENERGY * (c_a - c_b)
        return flux, -flux, -tension, tension

    def energy(c):
        mixing = c * np.log(c) + (1 - c) * np.log(1 - c) + _INTERACTION * c * (1 - c)
        jumps = grid.conductance @ (c[grid.a] - c[grid.b]) ** 2
        return grid.volume @ mixing + _GRADIENT_ENERGY * jumps / 2

    sides = (field[side] for field in (fraction, potential) for side in (grid.a, grid.b))
    faces = coupling(face, *sides, weights=grid.conductance / grid.volume[0])
    return Problem(
        [coupling(cell, fraction, potential), faces],
        np.r_[old, np.zeros(grid.size)],
        {"fraction": fraction, "potential": potential},
        lambda x: energy(x[fraction]) < energy(old),
    )
