"""Ordinary things to ask of a PDE and a Problem."""

import numpy as np
import pytest

import fem_problems as fem
from petsc_descent import GARM

pytestmark = pytest.mark.mpi

#: Each in units of its own, with a kink or a function that defeats the complex step at |u| = 1.
LAWS = {
    "kink": lambda u, grad: np.maximum(abs(u), 0.8) * grad,
    "norm": lambda u, grad: (1 + np.where(u.real > 1, np.linalg.norm(grad, axis=0), 0)) * grad,
    "table": lambda u, grad: np.interp(u.real, [0, 1, 3], [1, 1, 5]) * grad,
    "real only": lambda u, grad: np.hypot(u, 1) * grad,
    "steep": lambda u, grad: (2 + np.tanh(300 * (u - 1))) * grad,
}


def _jacobian_error(problem, u, v):
    jacobian, (product, plus, minus) = problem.matrix(), (problem.vector() for _ in range(3))
    problem.jacobian(u, jacobian)
    jacobian.mult(v, product)
    problem.residual(u + 1e-7 * v, plus)
    problem.residual(u - 1e-7 * v, minus)
    return ((plus - minus) / 2e-7 - product).norm() / product.norm()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("law", LAWS)
def test_derived_jacobian_at_any_scale(law, seed):
    random = np.random.default_rng(seed)
    unit, strength = 10.0 ** random.uniform(-9, 9, 2)
    pde = fem.PDE(
        flux=lambda u, grad: strength * LAWS[law](u / unit, grad / unit),
        source=lambda u, grad: -strength * abs(u / unit) ** 1.5,
        dirichlet={"boundary": unit},
    )
    problem = fem.Problem(pde, fem.unit_square(5), degree=2)
    u, v = problem.vector(), problem.vector()
    u.array[:], v.array[:] = unit * random.uniform(0.5, 1.6, (2, u.getLocalSize()))
    assert _jacobian_error(problem, u, v) < 1e-6


@pytest.mark.parametrize("size", [1e-6, 1e-9, 1e-12])
def test_derived_jacobian_where_the_law_cancels(size):
    """Differences of exp(∇u) − 1 are mostly rounding here, and must not overrule the slope."""
    pdes = fem.PDE(flux=lambda u, grad: np.exp(grad) - 1), fem.PDE()
    found = []
    for problem in (fem.Problem(pde, fem.unit_square(12), 2) for pde in pdes):
        u = problem.vector()
        u.array[:] = size * np.random.default_rng(0).random(u.getLocalSize())
        problem.jacobian(u, matrix := problem.matrix())
        found.append(matrix)
    assert (found[0] - found[1]).norm() < 100 * size * found[1].norm()


def test_a_flux_takes_its_part_out_of_the_default_dirichlet_condition():
    fixed = dict.fromkeys(["left", "top", "bottom"], 0)
    default, named = (
        fem.Problem(fem.PDE(neumann={"right": 1.0}, **given), fem.unit_square(6)).solve()
        for given in ({}, {"dirichlet": fixed})
    )
    assert default.norm() == pytest.approx(named.norm())
    assert default.max()[1] > 0.3


def test_a_flux_under_a_named_dirichlet_condition_is_reported():
    with pytest.warns(UserWarning, match="flux on 'left' has no effect"):
        fem.Problem(fem.PDE(dirichlet={"left": 0}, neumann={"left": 1}), fem.unit_square(3))


@pytest.mark.parametrize("method", ["GARM", "garm", "Ardm", "NewtonLS", GARM, GARM(depth=5)])
def test_methods_by_name(method):
    u = fem.Problem(fem.PDE(load=1.0), fem.unit_square(8)).solve(method)
    assert u.max()[1] == pytest.approx(0.07278, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"method": "cg"}, "unknown method 'cg'"), ({"rtol": 2}, "rtol"), ({"atol": -1}, "atol")],
)
def test_bad_arguments_of_solve(arguments, message):
    with pytest.raises(ValueError, match=message):
        fem.Problem(fem.PDE(load=1.0), fem.unit_square(3)).solve(**arguments)


@pytest.mark.parametrize("method", ["GARM", "newtonls"])
def test_tolerances(method):
    problem, norms = fem.Problem(fem.elliptic(), fem.unit_square(6), 2), []
    for u in (
        problem.initial_guess(),
        problem.solve(method, rtol=1e-2),
        problem.solve(method, atol=1e-12),
    ):
        problem.residual(u, f := problem.vector())
        norms.append(f.norm())
    assert 1e-7 * norms[0] < norms[1] <= 1e-2 * norms[0]
    assert norms[2] <= 1e-12


@pytest.mark.parametrize("pc", ["none", "bjacobi"])
@pytest.mark.parametrize("load", [1e-12, 1, 1e12])
@pytest.mark.parametrize("method", ["GARM", "ARDM", "newtonls"])
def test_a_start_that_is_already_the_answer(method, load, pc, options):
    options["pc_type"] = pc
    problem = fem.Problem(fem.PDE(load=load, start=fem.PDE(load=load)), fem.unit_square(8), 2)
    assert problem.solve(method).max()[1] == pytest.approx(0.0737 * load, rel=1e-3)


@pytest.mark.parametrize(
    "flux",
    [
        lambda u, grad, y: (1 + y[0]) * grad,
        lambda u, grad, x=None, t=1.0: (t + x[0]) * grad,
        lambda *arguments: (1 + arguments[2][0]) * arguments[1],
        lambda u, grad, t, k, x: (k + t + x[0]) * grad,
    ],
)
def test_a_function_gets_x_and_the_parameters_that_it_names(flux):
    def solution(flux):
        pde = fem.PDE(flux=flux, load=1.0, parameters={"k": 1})
        return fem.Problem(pde, fem.unit_square(3)).solve()

    assert (solution(flux) - solution(lambda u, grad, x: (1 + x[0]) * grad)).norm() == 0
