"""A bonded rubber block is dragged sideways by its top. The level is the traction in Pa.

It is neo-Hookean and nearly incompressible. The residual is NaN once a cell turns inside out.
"""

import numpy as np

from .meshes import both_components, quadrilaterals
from .solids import area_ratio, unloaded_solid
from .terms import Space

LEVELS = (1e4, 1e5, 6e5)
_SHEAR, _LAME, _WIDTH, _HEIGHT = 0.6e6, 60e6, 0.03, 0.05


def _first_piola(u_x, u_y, v_x, v_y):
    ratio = area_ratio(u_x, u_y, v_x, v_y)
    tension = (_LAME * np.log(ratio) - _SHEAR) / ratio
    return (
        _SHEAR * (1 + u_x) + tension * (1 + v_y),
        _SHEAR * u_y - tension * v_x,
        _SHEAR * v_x - tension * u_y,
        _SHEAR * (1 + v_y) + tension * (1 + u_x),
    )


def build(traction):
    basis = quadrilaterals(np.linspace(0, _WIDTH, 6), np.linspace(0, _HEIGHT, 9), 2)
    space = Space(u=basis, v=basis)
    top = space.integral(lambda u: [-traction], lambda _, y: y > _HEIGHT - 1e-9)
    return unloaded_solid(
        space,
        [space.integral(_first_piola), top],
        both_components(space, lambda _, y: y < 1e-9),
        lambda x: x[space.fields["u"]].mean() > 0,
    )
