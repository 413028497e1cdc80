"""The beam of docs/examples as a serial script would solve it: scikit-fem, Newton and spsolve."""

from typing import Any

import numpy as np
import skfem
from skfem.helpers import ddot, det, grad, identity, inv, mul, trace, transpose


def solve(example: Any, cells: int) -> np.ndarray:
    """With the Jacobian by hand, and what depends on u alone worked out once for each step."""
    mu, lam = example.MU, example.LAMBDA

    @skfem.LinearForm
    def residual(v, w):
        return ddot(w.stress, grad(v))

    @skfem.BilinearForm
    def jacobian(du, v, w):
        a, b = mul(grad(du), w.inverse), mul(grad(v), w.inverse)
        turning = (mu - lam * w.dilation) * ddot(a, transpose(b))
        return mu * ddot(grad(du), grad(v)) + turning + lam * trace(a) * trace(b)

    basis = skfem.Basis(example.beam(cells), example.FORM.element, intorder=example.FORM.intorder)
    pull = example.traction.assemble(basis.boundary("tip", intorder=example.FORM.intorder), load=1)
    u, wall = basis.zeros(), basis.get_dofs("wall")
    free = basis.complement_dofs(wall)
    for load in example.LOADS:
        first = None
        for _ in range(30):
            field = basis.interpolate(u)
            F = grad(field) + identity(field)
            inverse, dilation = inv(F), np.log(det(F))
            stress = mu * F + (lam * dilation - mu) * transpose(inverse)
            f = residual.assemble(basis, stress=stress) + load * pull
            first = first or np.linalg.norm(f[free])
            if np.linalg.norm(f[free]) <= 1e-8 * first:
                break
            matrix = jacobian.assemble(basis, inverse=inverse, dilation=dilation)
            u -= skfem.solve(*skfem.condense(matrix, f, D=wall))
    return u
