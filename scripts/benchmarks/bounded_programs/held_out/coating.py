"""A crack runs from a flaw across a coating whose substrate is sheared, a part at a time.

A cohesive phase-field model with a rational degradation, so the damage's equation is nonlinear.
"""

import numpy as np

from ...applications.assembly import Grid, edges
from ..fracture import Sheet, crack

_LENGTH, _HEIGHT, _TOUGHNESS, _CRACK_WIDTH = 2e-3, 1e-3, 20.0, 8e-5
_SHEAR_LAG, _SLIP, _BRITTLENESS = 2e-4, 1.5e-6, 1.0


class _Cohesive:
    modulus, gradient = 30e9, 3 * _TOUGHNESS * _CRACK_WIDTH / 4

    @staticmethod
    def degradation(damage):
        ratio = (1 - damage) / (1 + _BRITTLENESS * damage)
        slope = -(1 + _BRITTLENESS) / (1 + _BRITTLENESS * damage) ** 2
        curvature = -2 * _BRITTLENESS * slope / (1 + _BRITTLENESS * damage)
        return ratio**2, 2 * ratio * slope, 2 * (slope**2 + ratio * curvature)

    @staticmethod
    def dissipation(damage):
        slope = 3 * _TOUGHNESS / (8 * _CRACK_WIDTH)
        return slope * damage, slope, 0


def simulate(resolution):
    grid = Grid(edges(_LENGTH, 140 * resolution), edges(_HEIGHT, 2 * round(35 * resolution)))
    springs = _Cohesive.modulus * grid.volume / _SHEAR_LAG**2
    above = grid.y - _HEIGHT / 2
    flaw = (abs(above) < grid.dy) & (grid.x < 0.1 * _LENGTH)
    fault = np.sign(above - 0.15 * _HEIGHT * np.sin(np.pi * grid.x / _LENGTH) ** 2)

    def anchors(front):
        return _SLIP * fault * (1 - np.tanh((grid.x - front) / _SHEAR_LAG)) / 2

    fronts = np.linspace(0.1, 0.8, 20) * _LENGTH
    defaults = "-ksp_type cg -pc_type ilu -snes_atol 1e-2"
    return crack(Sheet(grid, _Cohesive, springs), 1.0 * flaw, fronts, anchors, defaults)
