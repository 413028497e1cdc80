"""A linear problem takes one step, and its time steps keep their matrices."""

import numpy as np
import pytest
import skfem
from skfem.helpers import ddot, dot, grad, sym_grad
from skfem.models.poisson import laplace, mass

import fem_problems as fem
from changing import OUTSIDE, result_after_a_change
from fem_problems._assembly import regions
from fem_problems._assembly.assembler import Assembler
from fem_problems._solving import coarse_solver, linear_model, solver

pytestmark = pytest.mark.mpi
P1 = skfem.ElementTriP1()


@pytest.fixture
def jacobians(monkeypatch):
    found, cell_matrices = [], Assembler.cell_matrices

    def counted(self, *arguments):
        found.append(arguments)
        return cell_matrices(self, *arguments)

    monkeypatch.setattr(Assembler, "cell_matrices", counted)
    return found


@pytest.mark.parametrize("is_declared", [True, False])
@pytest.mark.parametrize("pull", [0.0, 0.1])
def test_a_solid_under_multigrid_is_solved_once(is_declared, pull, jacobians, options, monkeypatch):
    monkeypatch.setattr(coarse_solver, "_MOST_TO_FACTOR", 50)
    terms = {"residual": skfem.LinearForm(lambda v, w: ddot(sym_grad(w.u), sym_grad(v)) - v[1])}
    if is_declared:
        terms = {
            "bilinear": skfem.BilinearForm(lambda u, v, w: ddot(sym_grad(u), sym_grad(v))),
            "linear": skfem.LinearForm(lambda v, w: v[1]),
        }
    element = skfem.ElementVector(skfem.ElementTriP2())
    form = fem.WeakForm(element=element, dirichlet={"left": (0, lambda x: pull * x[1])}, **terms)
    problem, steps, run = fem.Problem(form, fem.unit_square(12)), [], solver.Solver._run
    factored = problem.solve()
    jacobians.clear()
    options["pc_type"] = "mg"
    monkeypatch.setattr(
        solver.Solver, "_run", lambda s, u: (run(s, u), steps.append(s._snes.its))[0]
    )
    u = problem.solve()
    assert (len(jacobians), steps) == (1, [1])
    assert (u - factored).norm() < 1e-6 * u.norm()


def test_a_linear_solve_that_falls_short_is_followed_by_newtons_steps(monkeypatch):
    monkeypatch.setattr(linear_model, "_MOST_KRYLOV_STEPS", 3)
    problem = fem.Problem(fem.PDE(load=1.0), fem.unit_square(20), 2)
    problem.residual(problem.vector(), f := problem.vector())
    first = f.norm()
    problem.residual(problem.solve(rtol=1e-9), f)
    assert f.norm() <= 1e-9 * first


def test_success_is_judged_by_the_form_itself_and_not_by_its_matrix(options):
    options["pc_type"] = "jacobi"
    not_bilinear = skfem.BilinearForm(lambda u, v, w: (u + 1e-3 * u**3) * v)
    form = fem.WeakForm(
        element=P1, bilinear=not_bilinear, linear=skfem.LinearForm(lambda v, w: 2 * v)
    )
    problem = fem.Problem(form, fem.unit_square(4))
    problem.residual(problem.solve(atol=1e-10), f := problem.vector())
    assert f.norm() < 1e-10


def test_a_law_that_only_seems_linear_is_solved_all_the_same(options):
    options["pc_type"] = "jacobi"
    pde = fem.PDE(source=lambda u, grad: -50 * np.maximum(u - 5, 0) ** 2, load=200.0)
    problem = fem.Problem(pde, fem.unit_square(8))
    u = problem.solve(atol=1e-9)
    problem.residual(u, f := problem.vector())
    assert f.norm() < 1e-9
    assert u.max()[1] > 5


def in_place(v, w):
    flux = 2 * grad(w.u)
    flux -= grad(w.u)
    return dot(flux, grad(v))


def aliased(v, w):
    one = other = 2 * w.u
    one += w.u
    return other * v


@pytest.mark.parametrize(
    ("form", "is_affine"),
    [
        (lambda v, w: (w.u_t - 1) * v + w.x[0] * dot(grad(w.u), grad(v)), True),
        (lambda v, w: np.where(w.x[0] > 0.5, w.u.grad[0] / 2, 3.0) * v, True),
        (lambda v, w: np.sum((grad(w.u) + w.x) * grad(v), axis=0), True),
        (in_place, True),
        (aliased, False),
        (lambda v, w: w.u * w.u_t * v, False),
        (lambda v, w: v / (1 + w.u), False),
        (lambda v, w: np.maximum(w.u, -1e9) * v, False),
        (lambda v, w: np.where(w.u > 1e9, 0, w.u) * v, False),
        (lambda v, w: np.minimum(np.asarray(w.u), 1e9) * v, False),
        (lambda v, w: (w.u**2 if w.x[1].max() > 0.99 and w.x[1].min() > 0.1 else w.u) * v, False),
        (lambda v, w: (w.u**2 if isinstance(w.u, np.ndarray) else w.u) * v, False),
    ],
)
def test_only_an_affine_form_is_proved_so(form, is_affine):
    equations = fem.WeakForm(element=P1, residual=skfem.LinearForm(form))
    assert fem.Problem(equations, fem.unit_square(90))._assembler.is_affine() == is_affine


@pytest.mark.parametrize("scale", [1.0, 1.01])
def test_a_given_jacobian_that_is_not_exact_is_still_used(scale):
    given = skfem.BilinearForm(lambda u, v, w: scale * u * v)
    residual = skfem.LinearForm(lambda v, w: (w.u - 1) * v)
    form = fem.WeakForm(element=P1, residual=residual, jacobian=given)
    assert fem.Problem(form, fem.unit_square(4))._assembler.is_affine() == (scale == 1)


def test_a_first_step_that_raises_the_residual_does_not_loosen_the_tolerance(options):
    options["pc_type"] = "jacobi"
    residual = skfem.LinearForm(lambda v, w: (w.u + 1e3 * np.maximum(w.u - 5, 0) ** 2 - 100) * v)
    problem = fem.Problem(fem.WeakForm(element=P1, residual=residual), fem.unit_square(4))
    problem.residual(problem.vector(), f := problem.vector())
    first = f.norm()
    problem.residual(problem.solve(rtol=1e-4), f)
    assert f.norm() <= 1e-4 * first


def heat(conductivity, load, way):
    def residual(v, w):
        hidden = 0 * abs(w.u) if way == "unproved" else 0
        return (w.u_t + hidden - load(w)) * v + conductivity(w) * dot(grad(w.u), grad(v))

    terms = {"residual": skfem.LinearForm(residual)}
    if way == "declared":
        terms = {
            "mass": mass,
            "bilinear": skfem.BilinearForm(lambda u, v, w: conductivity(w) * dot(grad(u), grad(v))),
            "linear": skfem.LinearForm(lambda v, w: load(w) * v),
        }
    ends = {"left": lambda x, t: t * x[1]}
    return fem.WeakForm(element=P1, dirichlet=ends, parameters={"k": 1.0}, **terms)


def test_a_form_may_cease_to_be_affine():
    def peak(way):
        form = heat(lambda w: 1 + w.u**2 if w.t > 0.45 else 1, lambda w: 9.0, way)
        *_, (_, u) = fem.Problem(form, fem.unit_square(6)).evolve(0, [0, 1], dt=0.1)
        return u.max()[1]

    assert peak("proved") == pytest.approx(peak("unproved"), rel=1e-6)


@pytest.mark.parametrize(
    "form",
    [fem.WeakForm(element=P1, mass=mass, bilinear=laplace, dirichlet={"boundary": 0}), fem.PDE()],
)
def test_equal_steps_share_their_matrices(form, jacobians):
    problem = fem.Problem(form, fem.unit_square(16))
    times = np.linspace(0, 0.05, 51)
    *_, (t, u) = problem.evolve(lambda x: np.sin(np.pi * x).prod(axis=0), times, dt=1e-3)
    assert len(jacobians) <= 4
    assert u.max()[1] == pytest.approx(np.exp(-2 * np.pi**2 * t), rel=0.02)


def test_a_form_that_is_not_bilinear_keeps_no_matrix():
    not_bilinear = skfem.BilinearForm(lambda u, v, w: (u + 1e-3 * u**3) * v)
    load = skfem.LinearForm(lambda v, w: 2.008 * v)
    form = fem.WeakForm(element=P1, mass=mass, bilinear=not_bilinear, linear=load)
    *_, (_, u) = fem.Problem(form, fem.unit_square(4)).evolve(0, [0, 30], dt=1)
    assert u.max()[1] == pytest.approx(2, rel=1e-6)


def test_a_matrix_that_drifts_is_not_factored_at_each_step(jacobians):
    form = heat(lambda w: 1 + 1e-3 * w.t, lambda w: 1.0, "declared")
    *_, (_, u) = fem.Problem(form, fem.unit_square(24)).evolve(0, [0, 1], dt=0.02)
    assert len(jacobians) < 20
    assert u.max()[1] > 0.5


LAWS = {
    "time": lambda w: 1 + 9 * (w.t > 0.55),
    "a few cells": lambda w: 1 + 9 * (w.t > 0.55) * (w.x[1] > 0.95),
    "parameter": lambda w: w.k,
    "by get": lambda w: 1 + 9 * (w.t > 0.55) * (w.get("x")[1] > 0.95),
    "variable": lambda w: OUTSIDE["k"],
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("is_load", [False, True])
def test_a_term_that_changes_is_assembled_again(law, is_load, monkeypatch):
    monkeypatch.setattr(regions, "_VALUES_IN_A_PATCH", 1000)  # so that each rank has several

    def history(way):
        laws = [LAWS[law], lambda w: 1.0][:: -1 if is_load else 1]
        problem = fem.Problem(heat(*laws, way), fem.unit_square(20))
        return result_after_a_change(problem, law == "parameter")

    plain = history("unproved")
    for way in ("declared", "proved"):
        assert abs(history(way).array_r - plain.array_r).max(initial=0) < 1e-6
