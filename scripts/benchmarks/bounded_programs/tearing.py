"""A notched strip of acrylic is torn by grips that open from one end, so the crack grows stably.

The AT1 model of phase-field fracture. The damage's equation is linear, and is solved by LU.
"""

import numpy as np

from ..applications.assembly import Grid, edges
from ..applications.stepping import LU
from .fracture import Material, Sheet, crack

_LENGTH, _HEIGHT, _OPENING = 0.1, 0.04, 1.3e-4
_ACRYLIC = Material(modulus=1.2e9, toughness=300.0, crack_width=4e-3)


def simulate(resolution):
    grid = Grid(edges(_LENGTH, 150 * resolution), edges(_HEIGHT, 2 * round(30 * resolution)))
    springs, above = np.zeros(grid.size), grid.y - _HEIGHT / 2
    springs[np.r_[grid.bottom, grid.top]] = 2 * _ACRYLIC.modulus
    notch = (abs(above) < grid.dy) & (grid.x < 0.15 * _LENGTH)

    def anchors(front):
        return np.sign(above) * _OPENING * (1 - np.tanh((grid.x - front) / _HEIGHT)) / 2

    fronts = np.linspace(0.1, 0.8, 24) * _LENGTH
    return crack(
        Sheet(grid, _ACRYLIC, springs), 1.0 * notch, fronts, anchors, f"{LU} -snes_atol 1e-3"
    )
