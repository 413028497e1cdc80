"""The measurements for integrals.py."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import skfem
from skfem.helpers import ddot, det, dot, grad, identity

import fem_problems as fem

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.common import median_times
from benchmarks.forms_run import BEAM, WORLD, conduction, flow, square


def _energy(w):
    return dot(grad(w.u), grad(w.u)) / 2 - w.u


def _strain_energy(w):
    F = grad(w.u) + identity(w.u)
    swelling = np.log(det(F))
    return BEAM.MU * ((ddot(F, F) - 3) / 2 - swelling) + BEAM.LAMBDA / 2 * swelling**2


def _bent(mesh):
    return fem.distribute(replace(mesh, doflocs=mesh.p + 0.05 * np.sin(3 * mesh.p[::-1])))


def _form(mesh, element, residual, order=None):
    form = fem.WeakForm(element=element, residual=residual, intorder=order)
    return fem.Problem(form, fem.distribute(mesh))


_TAYLOR_HOOD = skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1()
_CUBE = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 25)] * 3)
#: By name: the problem, the functional, and whether it was held out of tuning.
_CASES = {
    "PDE: Poisson, P1": (lambda: fem.Problem(fem.poisson(), fem.unit_square(500)), _energy, 0),
    "PDE: elliptic, P3": (lambda: fem.Problem(fem.elliptic(), fem.unit_square(167), 3), _energy, 0),
    "form: conduction, P1": (
        lambda: _form(square(skfem.MeshTri, 500), skfem.ElementTriP1(), conduction),
        _energy,
        0,
    ),
    "form: Navier-Stokes, dissipation": (
        lambda: _form(square(skfem.MeshTri, 166), _TAYLOR_HOOD, flow, 5),
        lambda w: ddot(grad(w.u[0]), grad(w.u[0])),
        0,
    ),
    "PDE: Laplace, P2 on bent tetrahedra": (
        lambda: fem.Problem(fem.PDE(), _bent(_CUBE), 2),
        _energy,
        1,
    ),
    "form: neo-Hookean, Q1 in 3D": (
        lambda: _form(BEAM.beam(16), BEAM.FORM.element, BEAM.stress, 3),
        _strain_energy,
        1,
    ),
}


def _measured(make, functional, is_held_out):
    problem = make()
    u, f = problem.interpolate(lambda x: np.sin(x[0]) / 10), problem.vector()
    tasks = lambda: problem.integrate(functional, u), lambda: problem.residual(u, f)
    return [problem.unknowns, is_held_out, *median_times(*tasks, rounds=9)]


if __name__ == "__main__":
    figures = {name: _measured(*case) for name, case in _CASES.items()}
    if WORLD.rank == 0:
        print(json.dumps(figures))
