"""A crack runs from a flaw across a coating whose substrate is sheared, a part at a time.

A cohesive phase-field model with a rational degradation, so the damage's equation is nonlinear.
"""

import numpy as np

from ...applications.assembly import Grid, edges
from ..fracture import Material, Sheet, crack

_LENGTH, _HEIGHT, _SHEAR_LAG, _SLIP = 2e-3, 1e-3, 2e-4, 1.5e-6
_CERAMIC = Material(modulus=30e9, toughness=20.0, crack_width=8e-5, softening=1.0)


def simulate(resolution):
    grid = Grid(edges(_LENGTH, 140 * resolution), edges(_HEIGHT, 2 * round(35 * resolution)))
    springs = _CERAMIC.modulus * grid.volume / _SHEAR_LAG**2
    above = grid.y - _HEIGHT / 2
    flaw = (abs(above) < grid.dy) & (grid.x < 0.1 * _LENGTH)
    fault = np.sign(above - 0.15 * _HEIGHT * np.sin(np.pi * grid.x / _LENGTH) ** 2)

    def anchors(front):
        return _SLIP * fault * (1 - np.tanh((grid.x - front) / _SHEAR_LAG)) / 2

    fronts = np.linspace(0.1, 0.8, 24) * _LENGTH
    defaults = "-ksp_type cg -pc_type ilu -snes_atol 1e-2"
    return crack(Sheet(grid, _CERAMIC, springs), 1.0 * flaw, fronts, anchors, defaults)
