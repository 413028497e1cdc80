"""Water flows over a backward-facing step, from rest. The level is the Reynolds number.

Navier–Stokes on Taylor–Hood elements: a saddle point with a zero block.
"""

import numpy as np

from .meshes import both_components, flow_fields, taylor_hood
from .problem import Problem

LEVELS = (200, 250, 400)
_DENSITY, _VISCOSITY, _HEIGHT = 998.0, 1e-3, 0.01


def _navier_stokes(u, v, u_x, u_y, v_x, v_y, p):
    return (
        _DENSITY * (u * u_x + v * u_y),
        _DENSITY * (u * v_x + v * v_y),
        _VISCOSITY * u_x - p,
        _VISCOSITY * u_y,
        _VISCOSITY * v_x,
        _VISCOSITY * v_y - p,
        -u_x - v_y,
    )


def build(reynolds):
    along = 12 * _HEIGHT * np.linspace(0, 1, 19) ** 1.4
    space, basis = taylor_hood(along, np.linspace(0, _HEIGHT, 7))
    x, y = basis.doflocs / _HEIGHT
    mean = reynolds * _VISCOSITY / (_DENSITY * _HEIGHT)
    start = np.zeros(space.size)
    start[space.fields["u"]] = (x < 1e-9) * 24 * mean * ((y - 0.5) * (1 - y)).clip(0)
    fixed = both_components(space, lambda x, y: (x < 1e-9) | (y < 1e-9) | (y > _HEIGHT - 1e-9))
    fields = flow_fields(space)
    return Problem(
        [space.integral(_navier_stokes)],
        start,
        fields,
        lambda x: abs(x[fields["velocity"]]).max() < 2 * mean,
        fixed,
        space.fields["p"],
    )
