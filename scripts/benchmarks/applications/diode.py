"""A silicon diode is ramped into forward bias and then into reverse, by drift and diffusion.

The potential in volts stands beside densities of 1e3 to 1e17 per cm³. Fluxes are Scharfetter
and Gummel's. A pre-check damps the potential, and the test looks at each entry of the step.
"""

import numpy as np
from petsc4py import PETSc
from scipy.special import exprel

from .assembly import Grid, Pattern, edges
from .stepping import LU, Result, create_snes, march

_THERMAL, _INTRINSIC, _LIFETIME = 0.02585, 1e10, 1e-7
#: Over the elementary charge.
_PERMITTIVITY = 6.46e6
#: The index of electrons and of holes, the sign of their drift, and their diffusivity.
_CARRIERS = (1, 1, 35.0), (2, -1, 12.0)
#: The volts swept so far, and the bias there.
_SWEEP = [0, 0.8, 3.6], [0, 0.8, -2]
_REASON = PETSc.SNES.ConvergedReason


def _bernoulli(z):
    return 1 / exprel(z)


def _bernoulli_slope(z):
    is_small = abs(z) < 1e-4
    value = _bernoulli(z)
    return np.where(is_small, z / 6 - 0.5, value * (1 - value - z) / np.where(is_small, 1, z))


class _Diode:
    def __init__(self, resolution):
        self.grid = grid = Grid(edges(3e-4, 36 * resolution), edges(2e-4, 32 * resolution))
        distance = np.hypot(np.maximum(grid.x - 1e-4, 0), 2e-4 - grid.y)
        self.doping = 1e16 - 2e17 * np.exp(-((distance / 4e-5) ** 2))
        potential = np.arcsinh(self.doping / (2 * _INTRINSIC))
        densities = _INTRINSIC * np.exp([potential, -potential])
        self.neutral = np.column_stack([_THERMAL * potential, *densities]).ravel()
        self.anode = grid.top[grid.x[grid.top] < 8e-5]
        self.contacts = (3 * np.r_[self.anode, grid.bottom][:, None] + np.arange(3)).ravel()

    def prepare(self, swept, _):
        self.target = self.neutral.copy()
        self.target[3 * self.anode] += np.interp(swept, *_SWEEP)

    def _terms(self, u):
        """The fields, the potential's rise across each face, and the rate of recombination."""
        potential, n, p = fields = u.reshape(-1, 3).T
        denominator = _LIFETIME * (n + p + 2 * _INTRINSIC)
        rise = (potential[self.grid.b] - potential[self.grid.a]) / _THERMAL
        return fields, rise, (n * p - _INTRINSIC**2) / denominator, denominator

    def residual(self, u):
        grid, (fields, rise, rate, _) = self.grid, self._terms(u)
        charge = grid.volume * (fields[2] - fields[1] + self.doping)
        parts = [grid.outflow(-_PERMITTIVITY * _THERMAL * grid.conductance * rise) - charge]
        for i, sign, diffusivity in _CARRIERS:
            z, c = sign * rise, fields[i]
            flux = c[grid.a] * _bernoulli(-z) - c[grid.b] * _bernoulli(z)
            parts.append(grid.outflow(diffusivity * grid.conductance * flux) + grid.volume * rate)
        f = np.column_stack(parts).ravel()
        f[self.contacts] = (u - self.target)[self.contacts]
        return f

    def jacobian(self, u):
        grid, (fields, rise, rate, denominator) = self.grid, self._terms(u)
        local, by_a, by_b = grid.blocks(3)
        by_a[0, 0] = _PERMITTIVITY * grid.conductance
        for i, sign, diffusivity in _CARRIERS:
            z, c, face = sign * rise, fields[i], diffusivity * grid.conductance
            local[0, i] = sign * grid.volume
            local[1:, i] = grid.volume * (fields[3 - i] - _LIFETIME * rate) / denominator
            by_a[i, i], by_b[i, i] = face * _bernoulli(-z), -face * _bernoulli(z)
            slope = c[grid.a] * _bernoulli_slope(-z) + c[grid.b] * _bernoulli_slope(z)
            by_a[i, 0] = sign * face * slope / _THERMAL
        by_b[:, 0] = -by_a[:, 0]
        return grid.entries(local, by_a, by_b)


def _damp_potential(_, step):
    change, limit = step.array[::3], 4 * _THERMAL
    excess = np.maximum(abs(change) / limit, 1)
    change *= (1 + np.log(excess)) / excess
    return bool(excess.max() > 1)


def _test(snes, iteration, norms):
    if not np.isfinite(norms[2]):
        return _REASON.DIVERGED_FNORM_NAN
    if iteration == 0:
        return 0
    u, step = (
        abs(v.array_r).reshape(-1, 3) for v in (snes.getSolution(), snes.getSolutionUpdate())
    )
    if (step / (u + np.array([_THERMAL, _INTRINSIC, _INTRINSIC]))).max() < 1e-5:
        return _REASON.CONVERGED_SNORM_RELATIVE
    return _REASON.DIVERGED_MAX_IT if iteration >= 25 else 0


def _next_step(step, iterations):
    return min(step * (1.5 if iterations <= 6 else 1), 0.1)


def simulate(resolution):
    diode = _Diode(resolution)
    snes, x = create_snes(
        Pattern(*diode.grid.indices(3), block_size=3, fixed=diode.contacts),
        diode.residual,
        diode.jacobian,
        diode.neutral,
        f"{LU} -snes_linesearch_type basic -pc_factor_zeropivot 0",
    )
    snes.setLineSearchPreCheck(_damp_potential)
    snes.setConvergenceTest(_test)
    counts = march(snes, x, _SWEEP[0], 0.02, diode.prepare, _next_step)
    names = "potential", "electrons", "holes"
    return Result(dict(zip(names, x.array.reshape(-1, 3).T.copy(), strict=True)), *counts)
