"""A slender steel cantilever takes its whole tip load at once, and turns through a large angle.

A St Venant–Kirchhoff solid, 50 times as long as it is thick. The level is P L² / E I.
"""

import numpy as np

from .meshes import both_components, quadrilaterals
from .solids import area_ratio, hooke, unloaded_solid
from .terms import Space

LEVELS = (0.02, 1, 8)
_SHEAR, _LAME, _LENGTH, _THICKNESS = 80e9, 120e9, 0.5, 0.01


def _first_piola(u_x, u_y, v_x, v_y):
    xx, yy, xy = hooke(
        _SHEAR,
        _LAME,
        u_x + (u_x**2 + v_x**2) / 2,
        v_y + (u_y**2 + v_y**2) / 2,
        (u_y + v_x + u_x * u_y + v_x * v_y) / 2,
    )
    return (
        (1 + u_x) * xx + u_y * xy,
        (1 + u_x) * xy + u_y * yy,
        v_x * xx + (1 + v_y) * xy,
        v_x * xy + (1 + v_y) * yy,
    )


def build(load):
    basis = quadrilaterals(np.linspace(0, _LENGTH, 41), np.linspace(0, _THICKNESS, 2), 2)
    space = Space(u=basis, v=basis)
    modulus = 4 * _SHEAR * (_SHEAR + _LAME) / (2 * _SHEAR + _LAME)
    traction = load * modulus * (_THICKNESS / _LENGTH) ** 2 / 12
    body = space.integral(_first_piola)
    tip = space.integral(lambda v: [traction], lambda x, _: x > _LENGTH - 1e-9)

    def hangs_without_a_loop(x):
        u_x, _, v_x, _ = gradient = body.arguments(x)
        return area_ratio(*gradient).min() > 0 and u_x.min() > -1.01 and v_x.max() < 0.01

    clamp = both_components(space, lambda x, _: x < 1e-9)
    return unloaded_solid(space, [body, tip], clamp, hangs_without_a_loop)
