"""Premixed gas burns in a duct with a hot wall, from a cold start.

Temperature and fuel, with one Arrhenius reaction. The level is its prefactor in 1/s.
"""

import numpy as np

from ..meshes import quadrilaterals
from ..problem import Problem
from ..terms import Space

LEVELS = (1e5, 5e5, 3e6)
_LENGTH, _HEIGHT, _SPEED, _DIFFUSIVITY, _LEWIS = 0.01, 0.003, 0.3, 2e-4, 1.2
_INLET, _WALL, _ACTIVATION, _FUEL, _HEATING = 300.0, 1000.0, 8000.0, 0.04, 3e4


def build(prefactor):
    def balance(t, fuel, t_x, t_y, fuel_x, fuel_y):
        rate = prefactor * fuel * np.exp(-_ACTIVATION / t)
        return (
            _SPEED * t_x - _HEATING * rate,
            _SPEED * fuel_x + rate,
            _DIFFUSIVITY * t_x,
            _DIFFUSIVITY * t_y,
            _DIFFUSIVITY / _LEWIS * fuel_x,
            _DIFFUSIVITY / _LEWIS * fuel_y,
        )

    basis = quadrilaterals(np.linspace(0, _LENGTH, 37), np.linspace(0, _HEIGHT, 10))
    space = Space(t=basis, fuel=basis)
    temperature, fuel = space.fields.values()
    wall = space.where("t", lambda x, y: (x > 0.4 * _LENGTH) & (y < 1e-9))
    start = np.repeat([_INLET, _FUEL], basis.N)
    start[wall] = _WALL
    inlet = [space.where(name, lambda x, _: x < 1e-9) for name in space.fields]
    return Problem(
        [space.integral(balance)],
        start,
        {"temperature": temperature, "fuel": fuel},
        lambda x: x[temperature].min() > 0.95 * _INLET and x[fuel].min() > -0.01 * _FUEL,
        np.hstack([wall, *inlet]),
    )
