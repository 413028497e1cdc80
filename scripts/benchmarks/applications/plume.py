"""A plume of organic carbon uses up an aquifer's oxygen, and then reduces a trace metal.

Concentrations run from 1e-3 to 1e-15 mol/l. The solver is direct, and a pre-check shortens any
step that would make one of them negative.
"""

import numpy as np

from .assembly import Grid, Pattern, edges
from .stepping import LU, Result, create_snes, march

_DAY, _SPEED, _DISPERSION = 86400.0, 4e-6, 1e-6
#: Carbon, oxygen and the metal.
_BACKGROUND, _LEACHATE = np.array([[1e-10], [2.5e-4], [1e-15]]), np.array([[2e-3], [1e-6], [4e-9]])
_RETARDATION = np.array([[1.5], [1], [3]])
_RESPIRATION, _REDUCTION = 4e-10, 5e-7
_HALF_CARBON, _HALF_OXYGEN, _INHIBITION = 1e-4, 2e-5, 5e-6


class _Aquifer:
    def __init__(self, resolution):
        self.grid = grid = Grid(edges(80, 64 * resolution), edges(24, 24 * resolution))
        flow = _SPEED * grid.dy[grid.a] * (grid.b - grid.a == 1)
        self.backward = _DISPERSION * grid.conductance
        self.forward, self.edge_flow = self.backward + flow, _SPEED * grid.dy[grid.left]

    def prepare(self, u, t, dt):
        self.dt, self.old = dt, u.reshape(-1, 3).T.copy()
        is_leaking = (abs(self.grid.y[self.grid.left] - 12) < 3) & (t < 120.001 * _DAY)
        self.inflow = np.where(is_leaking, _LEACHATE, _BACKGROUND)

    @staticmethod
    def _factors(c):
        """Monod's factors for carbon and oxygen, and the inhibition by oxygen."""
        return (
            c[0] / (_HALF_CARBON + c[0]),
            c[1] / (_HALF_OXYGEN + c[1]),
            _INHIBITION / (_INHIBITION + c[1]),
        )

    def residual(self, u):
        grid, c = self.grid, u.reshape(-1, 3).T
        carbon, oxygen, anoxia = self._factors(c)
        f = _RETARDATION * (c - self.old) / self.dt
        f[:2] += _RESPIRATION * carbon * oxygen
        f[2] += _REDUCTION * carbon * anoxia * c[2]
        f *= grid.volume
        f += [grid.outflow(self.forward * s[grid.a] - self.backward * s[grid.b]) for s in c]
        f[:, grid.left] -= self.edge_flow * self.inflow
        f[:, grid.right] += self.edge_flow * c[:, grid.right]
        return 1000 * f.T.ravel()

    def jacobian(self, u):
        grid, c = self.grid, u.reshape(-1, 3).T
        carbon, oxygen, anoxia = self._factors(c)
        d_carbon = _HALF_CARBON / (_HALF_CARBON + c[0]) ** 2
        local, by_a, by_b = grid.blocks(3)
        local[:2, 0] = _RESPIRATION * d_carbon * oxygen
        local[:2, 1] = _RESPIRATION * carbon * _HALF_OXYGEN / (_HALF_OXYGEN + c[1]) ** 2
        local[2, 0] = _REDUCTION * d_carbon * anoxia * c[2]
        local[2, 1] = -_REDUCTION * carbon * anoxia**2 / _INHIBITION * c[2]
        local[2, 2] = _REDUCTION * carbon * anoxia
        local *= grid.volume
        for i in range(3):
            local[i, i] += _RETARDATION[i] * grid.volume / self.dt
            local[i, i, grid.right] += self.edge_flow
            by_a[i, i], by_b[i, i] = self.forward, -self.backward
        return 1000 * grid.entries(local, by_a, by_b)


def _keep_positive(x, step):
    overshoot = (step.array_r / x.array_r).max()
    if overshoot >= 1:
        step.scale(0.99 / overshoot)
    return bool(overshoot >= 1)


def _next_step(dt, iterations):
    return min(dt * (1.5 if iterations <= 5 else 1 if iterations <= 8 else 0.5), 5 * _DAY)


def simulate(resolution):
    aquifer = _Aquifer(resolution)
    snes, x = create_snes(
        Pattern(*aquifer.grid.indices(3), block_size=3),
        aquifer.residual,
        aquifer.jacobian,
        np.tile(_BACKGROUND.ravel(), aquifer.grid.size),
        f"{LU} -snes_linesearch_type basic -snes_stol 0 -snes_max_it 16",
    )
    snes.setLineSearchPreCheck(_keep_positive)
    stops = [120 * _DAY, 200 * _DAY]
    counts = march(
        snes, x, stops, _DAY / 10, lambda t, dt: aquifer.prepare(x.array_r, t, dt), _next_step
    )
    fields = dict(zip(("carbon", "oxygen", "metal"), x.array.reshape(-1, 3).T.copy(), strict=True))
    return Result(fields, *counts)
