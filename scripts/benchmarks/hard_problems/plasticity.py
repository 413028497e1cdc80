"""A strip footing on stiff clay takes its whole load in one step. The level is its pressure in Pa.

J2 plasticity with slight hardening. Without any, the clay would collapse at about 510 kPa.
"""

import numpy as np

from .meshes import both_components, quadrilaterals
from .solids import unloaded_solid
from .terms import Space

LEVELS = (5e5, 6e5, 1e6)
_SHEAR, _BULK, _STRENGTH, _TANGENT_RATIO = 40e6, 200e6, 1e5, 1e-4
_HALF_WIDTH, _EXTENT = 1.0, 5.0


def _radial_return(u_x, u_y, v_x, v_y):
    mean, xy = (u_x + v_y) / 3, (u_y + v_x) / 2
    xx, yy = u_x - mean, v_y - mean
    trial = 2 * _SHEAR * np.sqrt((xx**2 + yy**2 + mean**2) / 2 + xy**2)
    kept = _STRENGTH / np.where(trial.real > _STRENGTH, trial, _STRENGTH)
    secant = 2 * _SHEAR * (kept + _TANGENT_RATIO * (1 - kept))
    return 3 * _BULK * mean + secant * xx, secant * xy, secant * xy, 3 * _BULK * mean + secant * yy


def build(pressure):
    across = np.r_[0, 0.4, 0.75, _HALF_WIDTH, 1.25, 1.6, 2.1, 2.8, 3.7, _EXTENT]
    basis = quadrilaterals(across, -_EXTENT * np.linspace(1, 0, 9) ** 1.8, 2)
    space = Space(u=basis, v=basis)
    footing = space.integral(lambda v: [pressure], lambda x, y: (x < _HALF_WIDTH) & (y > -1e-9))
    sides = space.where("u", lambda x, _: (x < 1e-9) | (x > _EXTENT - 1e-9))
    bedrock = both_components(space, lambda _, y: y < 1e-9 - _EXTENT)
    return unloaded_solid(space, [space.integral(_radial_return), footing], np.r_[sides, bedrock])
