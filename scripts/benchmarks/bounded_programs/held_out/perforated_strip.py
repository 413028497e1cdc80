"""A crack runs from a notch to a hole in a strip of glass, and starts again behind it.

The AT1 model of phase-field fracture on linear triangles, with forms that scikit-fem assembles.
"""

import numpy as np
from petsc4py import PETSc
from skfem import Basis, BilinearForm, ElementTriP1, LinearForm, MeshTri
from skfem.helpers import dot, grad

from ...applications.assembly import Pattern, edges
from ...applications.stepping import LU
from ..fracture import RESIDUAL_STIFFNESS, Material, cholesky, crack

_LENGTH, _HEIGHT, _HOLE, _OPENING = 0.1, 0.05, 5e-3, 5e-6
_GLASS = Material(modulus=29e9, toughness=8.0, crack_width=4e-3)
_THRESHOLD = 3 * _GLASS.toughness / (8 * _GLASS.crack_width)
_SPREAD = 2 * _THRESHOLD * _GLASS.crack_width**2


@BilinearForm
def _stiffness(u, v, w):
    return _GLASS.modulus * ((1 - w.damage) ** 2 + RESIDUAL_STIFFNESS) * dot(grad(u), grad(v))


@LinearForm
def _damage_residual(v, w):
    local = _THRESHOLD - 2 * (1 - w.damage) * w.energy
    return local * v + _SPREAD * dot(grad(w.damage), grad(v))


@BilinearForm
def _damage_jacobian(d, v, w):
    return 2 * w.energy * d * v + _SPREAD * dot(grad(d), grad(v))


class _Strip:
    def __init__(self, mesh):
        self._basis = Basis(mesh, ElementTriP1())
        self._is_gripped = np.isclose(abs(mesh.p[1]), _HEIGHT / 2)
        self.indices = _damage_jacobian.coo_data(self._basis, energy=0.0).indices
        self._elastic = Pattern(*self.indices)
        self._ksp = cholesky(self._elastic.matrix)
        self.displacement, self._force = self._elastic.matrix.createVecs()

    def equilibrate(self, damage, anchors):
        springs = 1e3 * _GLASS.modulus * self._is_gripped
        self._elastic.fill(_stiffness.coo_data(self._basis, damage=damage).data)
        self._force.array[:] = springs
        self._elastic.matrix.setDiagonal(self._force, PETSc.InsertMode.ADD_VALUES)
        self._force.array[:] = springs * anchors
        self._ksp.solve(self._force, self.displacement)
        strain = grad(self._basis.interpolate(self.displacement.array_r))
        self._energy = _GLASS.modulus / 2 * dot(strain, strain)

    def residual(self, damage):
        return _damage_residual.assemble(self._basis, damage=damage, energy=self._energy)

    def jacobian(self, _):
        return _damage_jacobian.coo_data(self._basis, energy=self._energy).data


def simulate(resolution):
    rows = 2 * round(30 * resolution)
    mesh = MeshTri.init_tensor(edges(_LENGTH, 120 * resolution), edges(_HEIGHT, rows) - _HEIGHT / 2)
    mesh = mesh.remove_elements(
        mesh.elements_satisfying(lambda p: np.hypot(p[0] - _LENGTH / 2, p[1] - _HOLE / 2) < _HOLE)
    )
    x, y = mesh.p
    notch = (abs(y) < 1.1 * _HEIGHT / rows) & (x < 0.15 * _LENGTH)

    def anchors(front):
        return np.sign(y) * _OPENING * (1 - np.tanh((x - front) / _HEIGHT)) / 2

    fronts = np.linspace(0.1, 0.8, 12) * _LENGTH
    return crack(_Strip(mesh), 1.0 * notch, fronts, anchors, f"{LU} -snes_atol 1e-11")
