"""Tissue uses up its oxygen while the supply from three vessels fades and returns.

The uptake is Michaelis and Menten's, plus a constant need that only the bound can stop. Without
the bound, the concentration would turn negative.
"""

import numpy as np

from ..applications.assembly import Grid, Pattern, edges
from ..applications.stepping import march
from .solver import BoundedSolver

_SIDE, _DIFFUSIVITY, _BLOOD, _EXCHANGE = 6e-4, 2e-9, 0.1, 40.0
_UPTAKE, _HALF_SATURATION, _NEED, _PERIOD = 8e-3, 3e-3, 2e-3, 80.0
_VESSELS, _VESSEL_RADIUS = ((0.2, 0.25), (0.75, 0.4), (0.4, 0.8)), 0.03


class _Tissue:
    def __init__(self, resolution):
        self.grid = grid = Grid(edges(_SIDE, 110 * resolution), edges(_SIDE, 110 * resolution))
        self.faces = _DIFFUSIVITY * grid.conductance / grid.volume[0]
        distances = (np.hypot(grid.x / _SIDE - x, grid.y / _SIDE - y) for x, y in _VESSELS)
        self.exchange = _EXCHANGE * sum(np.exp(-((r / _VESSEL_RADIUS) ** 2)) for r in distances)

    def prepare(self, c, t, dt):
        self.old, self.dt = c.copy(), dt
        self.supply = _BLOOD * (0.6 + 0.4 * np.cos(2 * np.pi * t / _PERIOD))

    def residual(self, c):
        grid = self.grid
        sinks = _UPTAKE * c / (_HALF_SATURATION + c) + _NEED + self.exchange * (c - self.supply)
        return (c - self.old) / self.dt + sinks + grid.outflow(self.faces * (c[grid.a] - c[grid.b]))

    def jacobian(self, c):
        uptake = _UPTAKE * _HALF_SATURATION / (_HALF_SATURATION + c) ** 2
        return self.grid.entries(1 / self.dt + uptake + self.exchange, self.faces, -self.faces)


def simulate(resolution):
    tissue = _Tissue(resolution)
    solver = BoundedSolver(
        Pattern(*tissue.grid.indices()),
        tissue.residual,
        tissue.jacobian,
        _BLOOD / 2,
        "-ksp_type gmres -pc_type ilu",
    )
    solver.set_bounds(0)
    counts = march(
        solver.snes,
        solver.x,
        [_PERIOD],
        2,
        lambda t, dt: tissue.prepare(solver.x.array_r, t, dt),
        lambda dt, _: min(2 * dt, 2),
    )
    return solver.result({"oxygen": solver.x.array_r.copy()}, *counts)
