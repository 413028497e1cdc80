"""Wet ground freezes round a brine pipe for a month, in one implicit step.

The level is the range in K over which the latent heat is released.
"""

import numpy as np

from ..applications.assembly import Grid, edges
from .problem import Problem
from .terms import coupling

LEVELS = (0.05, 0.005, 0.0002)
_GROUND, _MELTING, _BRINE, _STEP = 283.0, 273.15, 243.0, 30 * 86400.0
_CAPACITY, _LATENT_HEAT, _THAWED, _FROZEN = 2.5e6, 1.2e8, 1.4, 2.6


def build(width):
    grid = Grid(edges(1.5, 24), edges(1.5, 24))
    cells = np.arange(grid.size)

    def ice(t):
        return (1 - (t - _MELTING) / np.sqrt((t - _MELTING) ** 2 + width**2)) / 2

    def storage(t):
        return [(_CAPACITY * (t - _GROUND) - _LATENT_HEAT * (ice(t) - ice(_GROUND))) / _STEP]

    def conduction(a, b):
        flux = (_THAWED + (_FROZEN - _THAWED) * (ice(a) + ice(b)) / 2) * (a - b)
        return flux, -flux

    terms = [
        coupling(storage, cells, weights=grid.volume),
        coupling(conduction, grid.a, grid.b, weights=grid.conductance),
        coupling(lambda t: [t - _BRINE], cells[:1], weights=20.0),
    ]
    return Problem(
        terms,
        np.full(grid.size, _GROUND),
        {"temperature": cells},
        lambda t: t.min() > _BRINE and t.max() < _GROUND + 0.01,
    )
