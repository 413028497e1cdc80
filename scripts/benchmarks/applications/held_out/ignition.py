"""A hot corner ignites a reactive solid, and a front runs through it, under adaptive BDF.

Temperature in kelvins stands beside the fraction of fuel, with Arrhenius' law between them.
"""

import numpy as np

from ..assembly import Grid, Pattern, edges
from ..stepping import Result, integrate

_CAPACITY, _CONDUCTIVITY, _HEAT, _FREQUENCY, _ACTIVATION = 2e6, 4.0, 1.6e9, 2e3, 7500.0
_ROOM, _HEATER = 300.0, 1000.0


def simulate(resolution):
    grid = Grid(edges(0.02, 96 * resolution), edges(0.01, 48 * resolution))
    faces, heater = _CONDUCTIVITY * grid.conductance, np.zeros(grid.size)
    heater[grid.left] = 3000 * grid.dy[grid.left] * (grid.y[grid.left] < 0.004)

    def residual(t, u, rate):
        temperature, fuel = u[::2], u[1::2]
        burning = _FREQUENCY * np.exp(-_ACTIVATION / temperature) * fuel.clip(0)
        energy = grid.volume * (_CAPACITY * rate[::2] - _HEAT * burning)
        energy += grid.outflow(faces * (temperature[grid.a] - temperature[grid.b]))
        energy += heater * (temperature - _HEATER)
        return np.column_stack([energy, rate[1::2] + burning]).ravel()

    def jacobian(t, u, shift):
        temperature, fuel = u[::2], u[1::2]
        by_fuel = _FREQUENCY * np.exp(-_ACTIVATION / temperature) * (fuel > 0)
        local, by_a, by_b = grid.blocks(2)
        local[1] = by_fuel * fuel * _ACTIVATION / temperature**2, by_fuel
        local[0] = -_HEAT * grid.volume * local[1]
        local[0, 0] += shift * _CAPACITY * grid.volume + heater
        local[1, 1] += shift
        by_a[0, 0], by_b[0, 0] = faces, -faces
        return grid.entries(local, by_a, by_b)

    u, *counts = integrate(
        Pattern(*grid.indices(2), block_size=2),
        residual,
        jacobian,
        np.tile([_ROOM, 1], grid.size),
        "-ts_type bdf -ts_dt 0.01 -ts_max_time 38 -ts_rtol 1e-3 -ts_atol 1e-3 -pc_type ilu",
    )
    return Result({"temperature": u[::2], "fuel": u[1::2]}, *counts)
