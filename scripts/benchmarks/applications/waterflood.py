"""Water displaces oil from a dipping, heterogeneous reservoir, fully implicitly.

Pressure in Pa stands beside saturation. Each phase is upwinded, and a pre-check limits the
change of saturation in an iteration.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from .assembly import Grid, Pattern, edges
from .stepping import Result, create_snes, march

_DAY, _COMPRESSIBILITY, _INITIAL_PRESSURE = 86400.0, 2e-9, 2e7
_INJECTOR_PRESSURE, _PRODUCER_PRESSURE = 3e7, 1.5e7
#: Of water and oil.
_VISCOSITY, _DENSITY = np.array([[5e-4], [3e-3]]), np.array([[1020], [800]])
_SIGN = np.array([[1], [-1]])


def _mobilities(s):
    """Corey's curves, and their derivatives."""
    mobile = (np.array([s, 1 - s]) - 0.2) / 0.6
    clipped = mobile.clip(0, 1)
    return clipped**2 / _VISCOSITY, _SIGN * 2 * clipped * (mobile < 1) / (0.6 * _VISCOSITY)


class _Reservoir:
    def __init__(self, resolution):
        cells = round(48 * resolution)
        self.grid = grid = Grid(edges(400, cells), edges(400, cells))
        noise = np.random.default_rng(1).normal(size=(cells, cells))
        noise = gaussian_filter(noise, (1.5 * resolution, 4 * resolution))
        permeability = 2e-13 * np.exp(1.2 * noise.ravel() / noise.std())
        self.faces, self.wells = grid.transmissibility(permeability), 2 * permeability[[0, -1]]
        self.gravity = _DENSITY * 9.81 * 0.15 * (grid.x[grid.a] - grid.x[grid.b])
        self.pores = 0.2 * grid.volume

    def _volumes(self, p, s):
        return self.pores * (1 + _COMPRESSIBILITY * (p - _INITIAL_PRESSURE)) * np.array([s, 1 - s])

    def prepare(self, u, dt):
        self.dt, self.old = dt, self._volumes(u[::2], u[1::2])

    def _upwind(self, p):
        drop = p[self.grid.a] - p[self.grid.b] + self.gravity
        return drop, ([[0], [1]], np.where(drop > 0, self.grid.a, self.grid.b))

    def residual(self, u):
        p, s = u[::2], u[1::2]
        (mobility, _), (drop, upwind) = _mobilities(s), self._upwind(p)
        f = np.array([self.grid.outflow(flux) for flux in self.faces * mobility[upwind] * drop])
        f += (self._volumes(p, s) - self.old) / self.dt
        f[0, 0] += self.wells[0] * mobility[:, 0].sum() * (p[0] - _INJECTOR_PRESSURE)
        f[:, -1] += self.wells[1] * mobility[:, -1] * (p[-1] - _PRODUCER_PRESSURE)
        # The sum of the two balances is the pressure's equation. Both are in m³ a day.
        return _DAY * np.column_stack([f[0] + f[1], f[0]]).ravel()

    def jacobian(self, u):
        p, s = u[::2], u[1::2]
        (mobility, slope), (drop, upwind) = _mobilities(s), self._upwind(p)
        local, by_a, by_b = self.grid.blocks(2)
        by_a[:, 0] = self.faces * mobility[upwind]
        by_b[:, 0] = -by_a[:, 0]
        by_upwind = self.faces * slope[upwind] * drop
        by_a[:, 1], by_b[:, 1] = by_upwind * (drop > 0), by_upwind * (drop <= 0)
        local[:, 0] = self.pores * _COMPRESSIBILITY * np.array([s, 1 - s]) / self.dt
        local[:, 1] = _SIGN * self._volumes(p, s).sum(axis=0) / self.dt
        local[0, 0, 0] += self.wells[0] * mobility[:, 0].sum()
        local[0, 1, 0] += self.wells[0] * slope[:, 0].sum() * (p[0] - _INJECTOR_PRESSURE)
        local[:, 0, -1] += self.wells[1] * mobility[:, -1]
        local[:, 1, -1] += self.wells[1] * slope[:, -1] * (p[-1] - _PRODUCER_PRESSURE)
        summed = (np.array([water + oil, water]) for water, oil in (local, by_a, by_b))
        return _DAY * self.grid.entries(*summed)


def _limit_saturation(_, step):
    change = step.array[1::2]
    is_limited = bool(abs(change).max() > 0.2)
    change.clip(-0.2, 0.2, out=change)
    return is_limited


def _next_step(dt, iterations):
    return min(dt * (2 if iterations <= 4 else 1.2 if iterations <= 7 else 0.7), 60 * _DAY)


def simulate(resolution):
    reservoir = _Reservoir(resolution)
    snes, x = create_snes(
        Pattern(*reservoir.grid.indices(2), block_size=2),
        reservoir.residual,
        reservoir.jacobian,
        np.tile([_INITIAL_PRESSURE, 0.2], reservoir.grid.size),
        "-snes_linesearch_type basic -snes_rtol 1e-6 -snes_stol 0 -snes_max_it 15 "
        "-ksp_type bcgs -pc_type ilu -pc_factor_levels 1",
    )
    snes.setLineSearchPreCheck(_limit_saturation)
    counts = march(
        snes, x, [1500 * _DAY], _DAY, lambda _, dt: reservoir.prepare(x.array_r, dt), _next_step
    )
    return Result({"pressure": x.array[::2].copy(), "saturation": x.array[1::2].copy()}, *counts)
