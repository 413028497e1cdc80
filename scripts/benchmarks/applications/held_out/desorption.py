"""Hydrogen is implanted in tungsten, rests, and is driven out by a ramp of temperature.

The mobile atoms and two kinds of trap are counted per m³, up to 1e26. The time step follows the
count of iterations.
"""

import numpy as np

from ..assembly import Grid, Pattern
from ..stepping import LU, Result, create_snes, march

_BOLTZMANN, _SITES, _SPACING = 8.617e-5, 3.8e29, 1.1e-10
_DENSITIES, _BINDING = np.array([[8e25], [2.5e25]]), np.array([[0.87], [1.05]])
_IMPLANTED, _RESTED, _END = 400, 450, 500


class _Sample:
    def __init__(self, resolution):
        skin = np.linspace(0, 3e-8, round(200 * resolution), endpoint=False)
        bulk = np.geomspace(3e-8, 2e-5, round(1800 * resolution))
        self.grid = grid = Grid(np.r_[skin, bulk], np.array([0.0, 1.0]))
        profile = np.exp(-0.5 * ((grid.x - 4.5e-9) / 2.5e-9) ** 2)
        self.beam = 2.5e19 * profile / (profile @ grid.volume)
        self.surfaces = np.zeros(grid.size)
        self.surfaces[[0, -1]] = 2 / grid.dx[[0, -1]]

    def prepare(self, u, t, dt):
        self.dt, self.old = dt, u.reshape(-1, 3).T.copy()
        energy = _BOLTZMANN * (300 + 8 * max(t - _RESTED, 0))
        self.diffusivity = 4.1e-7 * np.exp(-0.39 / energy)
        self.capture = self.diffusivity / (_SPACING**2 * _SITES)
        self.release = 1e13 * np.exp(-_BINDING / energy)
        self.source = self.beam * (t < _IMPLANTED + 1e-6)

    def residual(self, u):
        grid, c = self.grid, u.reshape(-1, 3).T
        trapping = self.capture * c[0] * (_DENSITIES - c[1:]) - self.release * c[1:]
        f = (c - self.old) / self.dt
        f[0] += trapping.sum(axis=0) - self.source
        f[1:] -= trapping
        f *= grid.volume
        flux = grid.conductance * (c[0, grid.a] - c[0, grid.b])
        f[0] += self.diffusivity * (grid.outflow(flux) + self.surfaces * c[0])
        return f.T.ravel()

    def jacobian(self, u):
        grid, c = self.grid, u.reshape(-1, 3).T
        by_mobile = self.capture * (_DENSITIES - c[1:])
        by_trapped = -self.capture * c[0] - self.release
        local, by_a, by_b = grid.blocks(3)
        local[0, 0], local[0, 1:] = 1 / self.dt + by_mobile.sum(axis=0), by_trapped
        local[1:, 0], local[[1, 2], [1, 2]] = -by_mobile, 1 / self.dt - by_trapped
        local *= grid.volume
        local[0, 0] += self.diffusivity * self.surfaces
        by_a[0, 0] = self.diffusivity * grid.conductance
        by_b[0, 0] = -by_a[0, 0]
        return grid.entries(local, by_a, by_b)


def simulate(resolution):
    sample = _Sample(resolution)
    snes, x = create_snes(
        Pattern(*sample.grid.indices(3), block_size=3),
        sample.residual,
        sample.jacobian,
        0,
        f"{LU} -snes_linesearch_type basic -snes_atol 1e8 -snes_rtol 1e-9 -snes_max_it 30 "
        "-pc_factor_zeropivot 0",
    )
    time, inventory = 0.0, []

    def prepare(t, dt):
        nonlocal time
        time = t
        sample.prepare(x.array_r, t, dt)

    def next_step(dt, iterations):
        longest = 0.5 if time > _RESTED - 1e-6 else 10
        return min(dt * (1.2 if iterations <= 5 else 0.9), longest)

    def accept():
        inventory.append((time, sample.grid.volume @ x.array_r.reshape(-1, 3).sum(axis=1)))

    counts = march(snes, x, [_IMPLANTED, _RESTED, _END], 0.1, prepare, next_step, accept)
    retained = np.interp(np.linspace(0, _END, 101), *np.transpose(inventory))
    return Result({"inventory": retained, "deep traps": x.array[2::3].copy()}, *counts)
