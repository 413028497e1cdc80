"""Water soaks from a furrow into dry loam, in one implicit step. The level is the step in s.

Richards's equation for the pressure in Pa, with van Genuchten's curves and lumped storage.
"""

import numpy as np
from skfem import LinearForm

from ..meshes import quadrilaterals
from ..problem import Problem
from ..terms import Space, coupling

LEVELS = (60, 200, 86400)
_WEIGHT, _CONDUCTIVITY, _DRAINABLE, _AIR_ENTRY, _EXPONENT = 9810.0, 3e-6, 0.35, 4e3, 1.8
_DRY, _WET, _SIDE = -3e4, -500.0, 0.5
_POWER = 1 - 1 / _EXPONENT


def _saturation(p):
    suction = np.where(p.real < 0, -p, 0) / _AIR_ENTRY
    return (1 + suction**_EXPONENT) ** -_POWER


def _darcy(p, p_x, p_y):
    s = _saturation(p)
    mobility = _CONDUCTIVITY / _WEIGHT * np.sqrt(s) * (1 - (1 - s ** (1 / _POWER)) ** _POWER) ** 2
    return 0, mobility * p_x, mobility * (p_y + _WEIGHT)


def build(step):
    basis = quadrilaterals(np.linspace(0, _SIDE, 21), np.linspace(-_SIDE, 0, 29))
    space = Space(p=basis)
    furrow = space.where("p", lambda x, y: (x < 0.21 * _SIDE) & (y > -1e-9))
    start = np.full(space.size, _DRY)
    start[furrow] = _WET
    before = _saturation(start)[:, None]
    volumes = LinearForm(lambda v, _: v).assemble(basis)
    storage = coupling(
        lambda p: [_saturation(p) - before], space.fields["p"], weights=volumes * _DRAINABLE / step
    )
    return Problem(
        [space.integral(_darcy), storage],
        start,
        {"pressure": space.fields["p"]},
        lambda p: p.min() > 3 * _DRY and p.max() < 0,
        furrow,
    )
