"""A steel bracket is loaded past yield, unloaded and loaded the other way, in plane strain.

Von Mises plasticity with linear hardening, by radial return on quadratic elements.
The load step follows the count of iterations, and is cut if a solve fails.
"""

import numpy as np
from skfem import Basis, ElementTriP2, ElementVector, LinearForm, MeshTri

from .assembly import Pattern, edges
from .elements import Elements
from .stepping import LU, Result, create_snes, march

_SHEAR, _BULK, _YIELD, _HARDENING = 80e9, 170e9, 250e6, 4e9
#: The pseudo-time, and the traction on the tip in Pa.
_CYCLE = [0, 1, 2, 2.8], [0, 30e6, 0, -27e6]
_IDENTITY = np.eye(3)[:, :, None, None]
_PLANE = np.eye(2)
_VOLUMETRIC = np.multiply.outer(_PLANE, _PLANE)[..., None, None]
_DEVIATORIC = (_VOLUMETRIC.swapaxes(1, 2) + _VOLUMETRIC.swapaxes(1, 3)) / 2 - _VOLUMETRIC / 3


class _Bracket:
    def __init__(self, resolution):
        mesh = MeshTri.init_tensor(edges(0.3, 42 * resolution), edges(0.1, 14 * resolution))
        basis = Basis(mesh, ElementVector(ElementTriP2()), intorder=2)
        self.elements = Elements(basis)
        self.clamped = basis.get_dofs(lambda x: x[0] < 1e-9).all()
        tip = basis.boundary(mesh.facets_satisfying(lambda x: x[0] > 0.3 - 1e-9))
        self.unit_load = LinearForm(lambda v, _: v[1]).assemble(tip)
        self.accumulated = np.zeros(basis.dx.shape)
        self.plastic = np.zeros((3, 3, *basis.dx.shape))

    def prepare(self, time, _):
        self.load = np.interp(time, *_CYCLE) * self.unit_load

    def _radial_return(self, u):
        """The dilatation, the trial stress's size and direction, and the plastic multiplier."""
        strain = np.zeros_like(self.plastic)
        gradient = self.elements.gradient(u)
        strain[:2, :2] = (gradient + gradient.swapaxes(0, 1)) / 2
        dilatation = strain[0, 0] + strain[1, 1]
        trial = 2 * _SHEAR * (strain - dilatation * _IDENTITY / 3 - self.plastic)
        size = np.maximum(np.sqrt((trial**2).sum(axis=(0, 1))), 1)
        excess = size - np.sqrt(2 / 3) * (_YIELD + _HARDENING * self.accumulated)
        return dilatation, size, trial / size, excess.clip(0) / (2 * _SHEAR + 2 * _HARDENING / 3)

    def residual(self, u):
        dilatation, size, normal, flow = self._radial_return(u)
        stress = _BULK * dilatation * _IDENTITY + (size - 2 * _SHEAR * flow) * normal
        f = self.elements.force(stress[:2, :2]) - self.load
        f[self.clamped] = u[self.clamped]
        return f

    def tangent(self, u):
        _, size, normal, flow = self._radial_return(u)
        lost = 2 * _SHEAR * flow / size
        # Points that have just yielded sit on the surface, and rounding must not decide for them.
        softening = 2 * _SHEAR * (flow > 1e-12) * (1 / (1 + _HARDENING / (3 * _SHEAR)) - lost)
        moduli = _BULK * _VOLUMETRIC + 2 * _SHEAR * (1 - lost) * _DEVIATORIC
        moduli -= softening * normal[:2, :2, None, None] * normal[:2, :2]
        return self.elements.stiffness(moduli)

    def accept(self, u):
        *_, normal, flow = self._radial_return(u)
        self.plastic += flow * normal
        self.accumulated += np.sqrt(2 / 3) * flow


def _next_step(step, iterations):
    return min(step * (1.5 if iterations <= 5 else 1), 0.125)


def simulate(resolution):
    bracket = _Bracket(resolution)
    snes, x = create_snes(
        Pattern(*bracket.elements.indices, fixed=bracket.clamped),
        bracket.residual,
        bracket.tangent,
        0,
        f"{LU} -snes_linesearch_type basic -snes_max_it 12",
    )
    counts = march(
        snes, x, _CYCLE[0], 0.1, bracket.prepare, _next_step, lambda: bracket.accept(x.array_r)
    )
    return Result({"displacement": x.array.copy(), "plastic strain": bracket.accumulated}, *counts)
