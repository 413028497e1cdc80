"""Section 4 of the ARDM paper, against an independent serial calculation of the same runs."""

import functools

import numpy as np
import pytest

import fem_problems as fem
import petsc_descent as pd
from support import SNESReason, record, select

PROBLEMS = {
    "poisson": (fem.poisson(), 20),
    "diffusive": (fem.convection_diffusion((1, 1)), 20),
    "convective": (fem.convection_diffusion((50, 50)), 20),
    "elliptic": (fem.elliptic(), 10),
    "burgers": (fem.burgers(), 30),
}


@functools.cache
def _problem(name):
    pde, n = PROBLEMS[name]
    problem = fem.Problem(pde, fem.unit_square(n), 3)
    return problem, problem.initial_guess()


def _solve(name, method, pc="none", from_zero=False):
    problem, start = _problem(name)
    snes, u = problem.snes(), problem.vector() if from_zero else start.copy()
    select(snes, method)
    snes.getKSP().getPC().setType(pc)
    snes.getKSP().setTolerances(rtol=1e-12)
    snes.setFromOptions()
    snes.setTolerances(rtol=0, atol=1e-8, stol=0)
    snes.setConvergenceHistory()
    snes.solve(None, u)
    return snes, u


@pytest.mark.mpi
def test_newtons_residuals():
    snes, u = _solve("elliptic", "newtonls", "bjacobi")
    history = snes.getConvergenceHistory()[0]
    np.testing.assert_allclose(history[:5], [3.899, 0.9806, 0.1400, 4.187e-3, 3.620e-6], rtol=3e-4)
    assert history[5] == pytest.approx(2.19e-12, rel=0.03)
    assert u.max()[1] == pytest.approx(1.5563, abs=5e-5)

    snes, u = _solve("burgers", "newtonls", "bjacobi")
    expected = [3.789e-2, 8.811e-3, 1.556e-3, 1.246e-4, 1.610e-6, 4.05e-10]
    np.testing.assert_allclose(snes.getConvergenceHistory()[0], expected, rtol=1e-3)
    assert _problem("burgers")[0].error(u) == pytest.approx(6.8e-4, rel=0.01)


@pytest.mark.parametrize(
    ("name", "alpha", "ardm", "nesterov"),
    [
        ("poisson", 0.1, 491, None),
        ("poisson", 0.05, 403, 482),
        ("diffusive", 0.1, 1171, None),
        ("diffusive", 0.05, 1309, 1247),
        ("convective", 0.1, 439, None),
        ("elliptic", 0.015, 603, 645),
        ("burgers", 5, 785, None),
        ("burgers", 2.5, 911, 1052),
    ],
)
def test_evaluations_and_nesterovs_divergence(name, alpha, ardm, nesterov):
    snes, _ = _solve(name, pd.ARDM(alpha=alpha))
    assert snes.getConvergedReason() > 0
    assert snes.getFunctionEvaluations() == pytest.approx(ardm, rel=0.25)
    assert np.all(np.diff(snes.getConvergenceHistory()[0]) <= 0)

    snes, _ = _solve(name, pd.Nesterov(alpha=alpha))
    if nesterov is None:
        assert snes.getConvergedReason() == SNESReason.DIVERGED_DTOL
    else:
        assert snes.getFunctionEvaluations() == pytest.approx(nesterov, rel=0.25)


@pytest.mark.parametrize(
    ("name", "expected"), list(zip(PROBLEMS, (307, 1019, 449, 773, 765), strict=True))
)
def test_ardm_needs_no_alpha(name, expected):
    snes, _ = _solve(name, pd.ARDM())
    assert snes.getConvergedReason() > 0
    assert snes.getFunctionEvaluations() <= 1.25 * expected
    assert not snes.getJacobian()[1], "a matrix was made without a preconditioner"


@pytest.mark.parametrize(
    ("name", "best_rival"), list(zip(PROBLEMS, (112, 631, 313, 401, 515), strict=True))
)
def test_garm_needs_fewer_evaluations_than_petscs_jacobian_free_solvers(name, best_rival):
    snes, _ = _solve(name, pd.GARM())
    assert snes.getConvergedReason() > 0
    assert snes.getFunctionEvaluations() < best_rival


@pytest.mark.mpi
def test_garm_rebuilds_a_stale_preconditioner_and_only_a_stale_one():
    assert record(_solve("elliptic", pd.GARM(), "jacobi", from_zero=True)[0])["Jacobians"] > 1
    assert record(_solve("diffusive", pd.GARM(), "jacobi")[0])["Jacobians"] == 1


@pytest.mark.parametrize("method", [pd.ARDM, pd.GARM])
def test_an_inner_krylov_solve_saves_evaluations(method, options):
    options["ksp_ksp_rtol"] = 0.01
    inner, plain = (_solve("elliptic", method(), pc)[0] for pc in ("ksp", "none"))
    assert inner.getConvergedReason() > 0
    assert inner.getFunctionEvaluations() < plain.getFunctionEvaluations()


def test_nesterov_finds_a_stable_momentum_under_convection():
    snes, _ = _solve("convective", pd.Nesterov())
    assert snes.getConvergedReason() > 0


@pytest.mark.mpi
@pytest.mark.parametrize("pc", ["bjacobi", "gamg"])
@pytest.mark.parametrize("method", [pd.Nesterov, pd.ARDM])
def test_one_jacobian_serves_the_preconditioner(method, pc):
    snes, _ = _solve("elliptic", method(), pc)
    assert snes.getConvergedReason() > 0
    assert snes.getFunctionEvaluations() < 400
    assert record(snes)["Jacobians"] == 1


@pytest.mark.mpi
@pytest.mark.parametrize("method", [pd.Nesterov, pd.ARDM])
def test_preconditioner_is_rebuilt_at_restarts_on_request(method):
    snes, _ = _solve("elliptic", method(rebuild_pc=True), "bjacobi")
    assert snes.getConvergedReason() > 0
    assert record(snes)["Jacobians"] == 1 + record(snes)["restarts"] > 1
