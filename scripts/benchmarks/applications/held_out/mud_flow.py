"""Drilling mud, a regularized Bingham fluid, flows along an L-shaped duct as the pump speeds up.

Plugs form where the stress is below yield. The program uses algebraic multigrid.
"""

import numpy as np
from skfem import Basis, ElementTriP1, LinearForm, MeshTri

from ..assembly import Pattern
from ..elements import Elements
from ..stepping import Result, create_snes, march

_VISCOSITY, _YIELD, _SMALLEST_RATE = 0.03, 8.0, 1.0
#: In Pa/m.
_LAST_GRADIENT = 1500
_IDENTITY = np.eye(2)[:, :, None, None]


def simulate(resolution):
    mesh = MeshTri.init_lshaped().refined(6 + round(np.log2(resolution))).scaled(0.04)
    basis = Basis(mesh, ElementTriP1(), intorder=1)
    elements, areas = Elements(basis), LinearForm(lambda v, _: v).assemble(basis)
    walls, pump = basis.get_dofs().all(), {}

    def strain(u):
        shear = elements.gradient(u)
        return shear, np.sqrt((shear**2).sum(axis=0) + _SMALLEST_RATE**2)

    def residual(u):
        shear, rate = strain(u)
        f = elements.force((_VISCOSITY + _YIELD / rate) * shear) - pump["gradient"] * areas
        f[walls] = u[walls]
        return f

    def tangent(u):
        shear, rate = strain(u)
        thinning = _YIELD / rate**3 * shear[:, None] * shear
        return elements.stiffness((_VISCOSITY + _YIELD / rate) * _IDENTITY - thinning)

    snes, x = create_snes(
        Pattern(*elements.indices, fixed=walls),
        residual,
        tangent,
        0,
        "-pc_type gamg -mg_levels_ksp_type richardson -mg_levels_pc_type sor "
        "-snes_rtol 1e-6 -snes_max_it 40",
    )
    counts = march(
        snes,
        x,
        [_LAST_GRADIENT],
        150,
        lambda gradient, _: pump.update(gradient=gradient),
        lambda step, _: min(2 * step, 150),
    )
    return Result({"velocity": x.array.copy()}, *counts)
