"""A clamped steel leaf is pressed onto a curved rigid stop, with contact by a penalty.

The level is the penalty's stiffness in Pa/m.
"""

import numpy as np

from .meshes import both_components, quadrilaterals
from .solids import hooke, unloaded_solid
from .terms import Space, positive_part

LEVELS = (1e10, 1e12, 1e15)
_SHEAR, _LAME, _LENGTH, _THICKNESS = 80e9, 120e9, 0.2, 0.008
_PRESSURE, _GAP, _RADIUS = 1e6, 5e-5, 12.0


def _elasticity(u_x, u_y, v_x, v_y):
    xx, yy, xy = hooke(_SHEAR, _LAME, u_x, v_y, (u_y + v_x) / 2)
    return xx, xy, xy, yy


def build(penalty):
    basis = quadrilaterals(np.linspace(0, _LENGTH, 31), np.linspace(0, _THICKNESS, 3), 2)
    space = Space(u=basis, v=basis)
    underside = basis.boundary(basis.mesh.facets_satisfying(lambda point: point[1] < 1e-9))
    gap = _GAP + np.asarray(underside.global_coordinates())[0] ** 2 / (2 * _RADIUS)
    terms = [
        space.integral(_elasticity),
        space.integral(lambda v: [_PRESSURE], lambda _, y: y > _THICKNESS - 1e-9),
        space.integral(lambda v: [-penalty * positive_part(-gap - v)], lambda _, y: y < 1e-9),
    ]
    return unloaded_solid(space, terms, both_components(space, lambda x, _: x < 1e-9))
