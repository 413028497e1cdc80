"""An aluminium alloy freezes in a cooled mould, by the enthalpy method under TS.

Enthalpy in J/m³ stands beside temperature in kelvins. The relation between them has a kink at
each end of the freezing range.
"""

import numpy as np

from .assembly import Grid, Pattern, edges
from .stepping import Result, integrate

_CAPACITY, _LATENT_HEAT, _SOLIDUS, _LIQUIDUS, _POURING = 2.7e6, 1e9, 890.0, 900.0, 960.0
_MELTED = _LATENT_HEAT + _CAPACITY * (_LIQUIDUS - _SOLIDUS)
_MOULD = 450.0


def _liquid_fraction(enthalpy):
    return (enthalpy / _MELTED).clip(0, 1)


def simulate(resolution):
    grid = Grid(edges(0.12, 72 * resolution), edges(0.08, 48 * resolution))
    faces, cooling = 140 * grid.conductance, np.zeros(grid.size)
    cooling[grid.bottom] += 3000 * grid.dx[grid.bottom]
    cooling[grid.left] += 1200 * grid.dy[grid.left]

    def residual(t, u, rate):
        temperature, enthalpy = u[::2], u[1::2]
        flux = faces * (temperature[grid.a] - temperature[grid.b])
        balance = grid.volume * rate[1::2] + grid.outflow(flux) + cooling * (temperature - _MOULD)
        sensible = enthalpy - _LATENT_HEAT * _liquid_fraction(enthalpy)
        return np.column_stack([temperature - _SOLIDUS - sensible / _CAPACITY, balance]).ravel()

    def jacobian(t, u, shift):
        is_mushy = (u[1::2] > 0) & (u[1::2] < _MELTED)
        local, by_a, by_b = grid.blocks(2)
        local[0, 0], local[0, 1] = 1, (is_mushy * _LATENT_HEAT / _MELTED - 1) / _CAPACITY
        local[1, 0], local[1, 1] = cooling, shift * grid.volume
        by_a[1, 0], by_b[1, 0] = faces, -faces
        return grid.entries(local, by_a, by_b)

    u, *counts = integrate(
        Pattern(*grid.indices(2), block_size=2),
        residual,
        jacobian,
        np.tile([_POURING, _MELTED + _CAPACITY * (_POURING - _LIQUIDUS)], grid.size),
        "-ts_type beuler -ts_dt 1 -ts_max_time 70 -snes_linesearch_type basic -pc_type ilu",
    )
    return Result({"temperature": u[::2], "enthalpy": u[1::2]}, *counts)
