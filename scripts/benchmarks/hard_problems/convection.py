"""Air between a warm wall and a cold one, from rest. The level is the Rayleigh number.

The Boussinesq equations on Taylor–Hood elements, in kelvins.
"""

import numpy as np

from .meshes import both_components, clustered, flow_fields, taylor_hood
from .problem import Problem

LEVELS = (1e5, 5e5, 1e6)
_DENSITY, _VISCOSITY, _CONDUCTIVITY, _CAPACITY = 1.2, 1.8e-5, 0.026, 1206.0
_ROOM, _DIFFERENCE, _BUOYANCY = 293.0, 20.0, 1.2 * 9.81 / 293


def _boussinesq(u, v, t, u_x, u_y, v_x, v_y, t_x, t_y, p):
    return (
        _DENSITY * (u * u_x + v * u_y),
        _DENSITY * (u * v_x + v * v_y) - _BUOYANCY * (t - _ROOM),
        _CAPACITY * (u * t_x + v * t_y),
        _VISCOSITY * u_x - p,
        _VISCOSITY * u_y,
        _VISCOSITY * v_x,
        _VISCOSITY * v_y - p,
        _CONDUCTIVITY * t_x,
        _CONDUCTIVITY * t_y,
        -u_x - v_y,
    )


def build(rayleigh):
    side = np.cbrt(rayleigh * _VISCOSITY * _CONDUCTIVITY / (_CAPACITY * _BUOYANCY * _DIFFERENCE))
    space, _ = taylor_hood(clustered(side, 8), clustered(side, 7), "t")
    temperature, pressure = space.fields["t"], space.fields["p"]
    warm, cold = (space.where("t", lambda x, _, at=at: abs(x - at) < 1e-9) for at in (0, side))
    walls = both_components(
        space, lambda x, y: (np.minimum(x, y) < 1e-9) | (np.maximum(x, y) > side - 1e-9)
    )
    start = np.zeros(space.size)
    start[temperature] = _ROOM
    start[warm] += _DIFFERENCE / 2
    start[cold] -= _DIFFERENCE / 2
    return Problem(
        [space.integral(_boussinesq)],
        start,
        flow_fields(space) | {"temperature": temperature},
        lambda x: abs(x[temperature] - _ROOM).max() < 0.6 * _DIFFERENCE,
        np.r_[walls, warm, cold, pressure[0]],
        pressure,
    )
