"""A shear-thinning paste is pressed through a contraction, from rest.

Stokes flow with Carreau's viscosity, on Taylor–Hood elements. The level is the power-law index.
"""

import numpy as np

from ..meshes import both_components, flow_fields, taylor_hood
from ..problem import Problem

LEVELS = (0.5, 0.25, 0.1)
_VISCOSITY_AT_REST, _RELAXATION, _LENGTH, _HEIGHT, _SPEED = 2e4, 100.0, 0.04, 0.02, 0.01


def build(index):
    def stokes(u_x, u_y, v_x, v_y, p):
        shear = u_y + v_x
        rate_squared = 2 * u_x**2 + 2 * v_y**2 + shear**2
        mu = _VISCOSITY_AT_REST * (1 + _RELAXATION**2 * rate_squared) ** ((index - 1) / 2)
        return 2 * mu * u_x - p, mu * shear, mu * shear, 2 * mu * v_y - p, -u_x - v_y

    space, basis = taylor_hood(np.linspace(0, _LENGTH, 11), np.linspace(0, _HEIGHT, 7))
    x, y = basis.doflocs
    start = np.zeros(space.size)
    start[space.fields["u"]] = (x < 1e-9) * _SPEED * (1 - (y / _HEIGHT) ** 4)
    walls = both_components(
        space,
        lambda x, y: (x < 1e-9) | (y > _HEIGHT - 1e-9) | (x > _LENGTH - 1e-9) & (y > 0.3 * _HEIGHT),
    )
    fixed = np.r_[walls, space.where("v", lambda _, y: y < 1e-9)]
    terms = [space.integral(stokes)]
    return Problem(terms, start, flow_fields(space), fixed=fixed, multipliers=space.fields["p"])
