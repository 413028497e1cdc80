"""Richards' equation: storms on sand with a lens of silt, above a water table.

The unknown is the absolute pressure in Pa. The program has its own convergence test, in the
maximum norm, and steers its time step by the count of iterations.
"""

import numpy as np
from petsc4py import PETSc

from .assembly import Grid, Pattern, edges
from .stepping import Result, create_snes, march

_DAY, _ATMOSPHERE, _WEIGHT, _VISCOSITY = 86400.0, 101325.0, 9810.0, 1e-3
#: The day on which each period ends, and its rain in m/day.
_WEATHER = {2: 0.08, 6: 0.0, 7: 0.15, 15: 0.002}
_REASON = PETSc.SNES.ConvergedReason


class _Section:
    def __init__(self, resolution):
        self.grid = grid = Grid(edges(20, 140 * resolution), edges(5, 70 * resolution))
        is_silt = (abs(grid.x - 8) < 4) & (abs(grid.y - 3 - 0.05 * (grid.x - 8)) < 0.3)
        self.alpha, self.n = np.where(is_silt, 1e-4, 2.5e-4), np.where(is_silt, 1.8, 2.2)
        self.pores = np.where(is_silt, 0.42, 0.33) * grid.volume
        permeability = np.where(is_silt, 2e-14, 3e-12)
        self.faces = grid.transmissibility(permeability) / _VISCOSITY
        self.drain = (2 * permeability * grid.dx / grid.dy / _VISCOSITY)[grid.bottom]
        self.drain_head = _ATMOSPHERE + _WEIGHT * (1 - 0.01 * grid.x[grid.bottom])
        self.start = _ATMOSPHERE + _WEIGHT * (1 - 0.01 * grid.x - grid.y)

    def _saturation(self, p):
        """Van Genuchten's effective saturation, and the scaled suction."""
        suction = np.maximum(self.alpha * (_ATMOSPHERE - p), 1e-30)
        return (1 + suction**self.n) ** (1 / self.n - 1), suction

    def _water(self, p, saturation):
        return self.pores * (0.1 + 0.9 * saturation + 1e-8 * (p - _ATMOSPHERE))

    def prepare(self, p, t, dt):
        self.dt, self.old = dt, self._water(p, self._saturation(p)[0])
        self.rain = next(rate for day, rate in _WEATHER.items() if t < day * _DAY + 1e-2) / _DAY

    def _drops(self, p):
        head = p + _WEIGHT * self.grid.y
        return head[self.grid.a] - head[self.grid.b], head[self.grid.bottom] - self.drain_head

    def residual(self, p):
        grid, (s, suction), (drop, drain_drop) = self.grid, self._saturation(p), self._drops(p)
        mualem = np.sqrt(s) * (1 - suction ** (self.n - 1) * s) ** 2
        flux = self.faces * mualem[np.where(drop > 0, grid.a, grid.b)] * drop
        f = (self._water(p, s) - self.old) / self.dt + grid.outflow(flux)
        f[grid.bottom] += self.drain * drain_drop
        f[grid.top] -= self.rain * grid.dx[grid.top] * (grid.x[grid.top] < 14)
        return 1000 * f

    def jacobian(self, p):
        grid, n, (s, suction), (drop, _) = self.grid, self.n, self._saturation(p), self._drops(p)
        power = suction ** (n - 1)
        ds = self.alpha * (n - 1) * power * s / (1 + power * suction)
        inner, d_inner = 1 - power * s, ds / suction * (p < _ATMOSPHERE)
        mualem = np.sqrt(s) * inner**2
        slope = mualem * ds / (2 * s) + 2 * np.sqrt(s) * inner * d_inner
        upwind = np.where(drop > 0, grid.a, grid.b)
        by_a = self.faces * (mualem[upwind] + (drop > 0) * slope[upwind] * drop)
        by_b = self.faces * (-mualem[upwind] + (drop <= 0) * slope[upwind] * drop)
        local = self.pores * (0.9 * ds + 1e-8) / self.dt
        local[grid.bottom] += self.drain
        return 1000 * grid.entries(local, by_a, by_b)

    def test(self, snes, iteration, norms):
        if not np.isfinite(norms[2]):
            return _REASON.DIVERGED_FNORM_NAN
        imbalance = abs(snes.getFunction()[0].array_r) * self.dt / (1000 * self.pores)
        if imbalance.max() < 1e-7:
            return _REASON.CONVERGED_FNORM_ABS
        if iteration and snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY) < 0.1:
            return _REASON.CONVERGED_SNORM_RELATIVE
        return _REASON.DIVERGED_MAX_IT if iteration >= 15 else 0


def _next_step(dt, iterations):
    return min(dt * (1.5 if iterations <= 4 else 1 if iterations <= 6 else 0.6), _DAY / 2)


def simulate(resolution):
    section = _Section(resolution)
    pattern = Pattern(*section.grid.indices())
    snes, x = create_snes(
        pattern, section.residual, section.jacobian, section.start, "-ksp_type bcgs -pc_type ilu"
    )
    snes.setConvergenceTest(section.test)
    stops = _DAY * np.array(list(_WEATHER))
    counts = march(snes, x, stops, 300, lambda t, dt: section.prepare(x.array_r, t, dt), _next_step)
    return Result({"pressure": x.array.copy()}, *counts)
