"""A rigid roller presses into a block of rubber and rolls along it, with contact by a penalty.

The rubber is neo-Hookean, in plane strain. A step of the roller is cut if its solve fails.
"""

import numpy as np
from skfem import Basis, ElementQuad1, ElementVector, MeshQuad
from skfem.helpers import det, inv, transpose

from ..assembly import Pattern, edges
from ..elements import Elements
from ..stepping import LU, Result, create_snes, march

_SHEAR, _LAME, _PENALTY, _RADIUS, _WIDTH, _HEIGHT = 1e6, 4e6, 1e8, 0.02, 0.09, 0.03
#: The pseudo-time, and there the roller's position and depth.
_TIMES, _POSITIONS, _DEPTHS = [0, 1, 2], [0.035, 0.035, 0.05], [0, 0.004, 0.004]
_IDENTITY = np.eye(2)[:, :, None, None]
_UNIT_MODULI = np.eye(4).reshape(2, 2, 2, 2, 1, 1)


class _Block:
    def __init__(self, resolution):
        mesh = MeshQuad.init_tensor(edges(_WIDTH, 54 * resolution), edges(_HEIGHT, 18 * resolution))
        self.basis = Basis(mesh, ElementVector(ElementQuad1()), intorder=2)
        self.elements = Elements(self.basis)
        self.glued = self.basis.get_dofs(lambda x: x[1] < 1e-9).all()
        top = mesh.nodes_satisfying(lambda x: x[1] > _HEIGHT - 1e-9)
        self.surface, self.surface_dofs = mesh.p[:, top], self.basis.nodal_dofs[:, top]

    def prepare(self, time, _):
        position, depth = (np.interp(time, _TIMES, path) for path in (_POSITIONS, _DEPTHS))
        self.centre = np.array([[position], [_HEIGHT + _RADIUS - depth]])

    def _kinematics(self, u):
        stretch = _IDENTITY + self.elements.gradient(u)
        with np.errstate(invalid="ignore"):  # an inverted cell gives NaN, and the step is cut
            pressure = _LAME * np.log(det(stretch)) - _SHEAR
        return stretch, transpose(inv(stretch)), pressure

    def _contact(self, u):
        ray = self.surface + u[self.surface_dofs] - self.centre
        distance = np.hypot(*ray)
        return (_RADIUS - distance).clip(0), ray / distance, distance

    def residual(self, u):
        overlap, normal, _ = self._contact(u)
        stretch, inverse, pressure = self._kinematics(u)
        f = self.elements.force(_SHEAR * stretch + pressure * inverse)
        f[self.surface_dofs] -= _PENALTY * overlap * normal
        f[self.glued] = u[self.glued]
        return f

    def indices(self):
        contact = (self.surface_dofs[index].ravel() for index in np.indices((2, 2)))
        return map(np.concatenate, zip(self.elements.indices, contact, strict=True))

    def jacobian(self, u):
        overlap, normal, distance = self._contact(u)
        outer = normal[:, None] * normal
        contact = (overlap > 0) * outer - overlap / distance * (_IDENTITY[..., 0] - outer)
        _, inverse, pressure = self._kinematics(u)
        product = inverse[:, :, None, None] * inverse
        moduli = _SHEAR * _UNIT_MODULI + _LAME * product - pressure * product.swapaxes(1, 3)
        return np.r_[self.elements.stiffness(moduli), _PENALTY * contact.ravel()]


def _next_step(step, iterations):
    return min(step * (1.5 if iterations <= 6 else 1), 0.1)


def simulate(resolution):
    block = _Block(resolution)
    pattern = Pattern(*block.indices(), block_size=2, fixed=block.glued)
    snes, x = create_snes(pattern, block.residual, block.jacobian, 0, f"{LU} -snes_max_it 20")
    counts = march(snes, x, _TIMES, 0.05, block.prepare, _next_step)
    return Result({"displacement": x.array.copy()}, *counts)
