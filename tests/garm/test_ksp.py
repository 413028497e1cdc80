"""GARM as a KSP is never far behind the standard solver that suits the matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

import petsc_descent as pd
from benchmarks import matrices
from petsc_descent._garm.ksp.choice import Choice
from petsc_descent._linalg.cg import CG
from petsc_descent._linalg.idr import IDR
from support import (
    IS_COMPLEX,
    WORLD,
    KSPReason,
    gathered,
    laplacian,
    make_ksp,
    matrix,
    record,
    solve_ksp,
    vector,
)

NORMS = pytest.mark.parametrize("norm", ["preconditioned", "unpreconditioned"])
SHIFT = sp.eye(400, k=1)


def _noise(size, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=size) + (1j * random.normal(size=size) if IS_COMPLEX else 0)


def _solved(method, a, b, pc="none", norm="unpreconditioned"):
    ksp = make_ksp(method, a, pc, norm, rtol=1e-8, divtol=1e30, max_it=20_000)
    if method == "gmres":
        ksp.setGMRESRestart(30)
    x = solve_ksp(ksp, b)
    assert ksp.getConvergedReason() > 0
    slack = 1.0001 if norm == "unpreconditioned" and not isinstance(method, str) else 100
    assert np.linalg.norm(a @ x - b) <= slack * 1e-8 * np.linalg.norm(b)
    return ksp


def _steps(*arguments):
    return _solved(*arguments).getIterationNumber()


@pytest.mark.mpi
@pytest.mark.parametrize("norm", ["preconditioned", "unpreconditioned", "natural"])
@pytest.mark.parametrize("pc", ["none", "jacobi", "bjacobi"])
def test_a_definite_matrix_takes_cgs_steps_and_few_vectors(pc, norm):
    a = matrices.diffusion(14, 30)
    b = _noise(a.shape[0])
    ksp = _solved(pd.GARM(), a, b, pc, norm)
    assert ksp.getIterationNumber() <= _steps("cg", a, b, pc, norm) + 1
    assert record(ksp)["matrix products"] == ksp.getIterationNumber() + 1
    assert len(ksp.getPythonContext()._driver(ksp).workspace.vectors) <= 18


@pytest.mark.mpi
@pytest.mark.parametrize("load", ["everywhere", "on the constraints"])
def test_a_saddle_point_takes_minress_steps(load):
    """With a load on the constraints alone, every other pivot of CG is zero."""
    a = matrices.darcy(7, 0)
    b = _noise(a.shape[0])
    b[:-49] *= load == "everywhere"
    ksp = _solved(pd.GARM(), a, b)
    assert ksp.getIterationNumber() <= 1.1 * _steps("minres", a, b, "none", "preconditioned")
    assert record(ksp)["GMRES steps"] < 10


def test_a_stiff_beam():
    a = laplacian(200) @ laplacian(200)
    b = a @ _noise(200)
    assert _steps(pd.GARM(), a, b) <= _steps("cg", a, b)


@pytest.mark.mpi
@NORMS
@pytest.mark.parametrize("pc", ["none", "jacobi"])
def test_within_the_window_it_is_gmres(pc, norm):
    a = np.diag(np.linspace(2, 5, 80)) + _noise((80, 80)) / (12 if IS_COMPLEX else 8)
    ours, theirs = (_solved(method, a, _noise(80), pc, norm) for method in (pd.GARM(), "gmres"))
    assert ours.getIterationNumber() > 15
    np.testing.assert_allclose(ours.getConvergenceHistory(), theirs.getConvergenceHistory(), 1e-4)


@pytest.mark.mpi
def test_outliers_of_a_symmetric_matrix_are_found_once():
    a = sp.diags(np.r_[np.logspace(1, 8, 15), np.linspace(1, 1.2, 100)])
    b = a @ _noise(115)
    assert _steps(pd.GARM(), a, b) <= _steps("gmres", a, b) < _steps("cg", a, b) / 2


@pytest.mark.mpi
@NORMS
def test_changes_to_idr_where_restarts_are_slow_and_says_so(norm):
    a = matrices.convection(32, 10)
    b = _noise(a.shape[0])
    ksp = _solved(pd.GARM(), a, b, "jacobi", norm)
    assert record(ksp)["IDR steps"] > record(ksp)["GMRES steps"]
    assert ksp.getIterationNumber() <= 2 * _steps("bcgs", a, b, "jacobi", norm)
    assert (np.diff(ksp.getConvergenceHistory()) <= 1e-12).all()


@pytest.mark.parametrize(
    "a",
    [
        sp.eye(400) + 5 * (SHIFT - SHIFT.T),
        sp.eye(400) + 100 * (SHIFT - SHIFT.T),
        sp.diags([-1.0, 1, 1, 1, 1], [-1, 0, 1, 2, 3], shape=(400, 400)),
        matrices.convection(48, 2000),
    ],
    ids=["skew", "very skew", "Grcar", "central differences"],
)
def test_stays_near_gmres_where_eigenvalues_have_large_imaginary_parts(a):
    b = a @ (1 + _noise(a.shape[0]))
    assert _steps(pd.GARM(), a, b) <= 2 * _steps("gmres", a, b)


def test_notices_asymmetry_that_the_first_steps_did_not_reach():
    a = laplacian(120) + 0.02 * np.eye(120)
    a[20:, 20:] += 0.9 * (np.eye(100, k=1) - np.eye(100, k=-1))
    ksp = _solved(pd.GARM(), a, np.eye(120)[0])
    assert 0 < record(ksp)["short recurrence steps"] < 40


def test_goes_back_to_cg_after_a_false_sign_of_asymmetry(monkeypatch):
    """Restarted GMRES stalls on this matrix, and IDR is made to break down."""
    answers = iter([False])
    monkeypatch.setattr(CG, "_is_conjugate", lambda *_: next(answers, True))
    monkeypatch.setattr(IDR, "run", lambda _: iter(()))
    a = sp.diags(np.r_[-np.geomspace(1e-4, 1, 30), np.geomspace(1e-4, 1, 30)])
    counts = record(_solved(pd.GARM(depth=3), a, np.ones(60)))
    assert counts["short recurrence steps"] > 60


def test_the_first_trial_of_idr_ends_where_it_stands_still():
    choice = Choice(window=10)
    choice.after_cycle(0.01, has_large_imaginary_parts=False)
    trial = choice.trial(1.0, steps_so_far=10)
    assert [trial.keeps_up(0.9) for _ in range(41)] == [True] * 40 + [False]


@NORMS
def test_a_preconditioner_that_is_not_symmetric(norm, options):
    a, options["pc_sor_forward"] = matrices.diffusion(8, 1), True
    ksps = [make_ksp(method, a, "sor", norm) for method in (pd.GARM(), "gmres")]
    for ksp in ksps:
        ksp.setFromOptions()
        solve_ksp(ksp, _noise(64))
    assert ksps[0].getIterationNumber() == ksps[1].getIterationNumber()


@pytest.mark.mpi
@NORMS
@pytest.mark.parametrize("inner_steps", [2, 8])
def test_a_preconditioner_that_varies(norm, inner_steps, options):
    options["ksp_ksp_max_it"], options["ksp_pc_type"] = inner_steps, "none"
    a = matrices.convection(20, 5)
    b, ksp = _noise(400), make_ksp(pd.GARM(), a, "ksp", norm, max_it=200)
    ksp.setFromOptions()
    assert np.linalg.norm(a @ solve_ksp(ksp, b) - b) < 1e-7 * np.linalg.norm(b)
    assert ksp.getConvergedReason() > 0


@pytest.mark.mpi
@NORMS
def test_petscs_own_monitors_get_the_iterate_that_gmres_has_put_off(norm, options, tmp_path):

    path = WORLD.bcast(tmp_path / "monitor.txt")
    options["ksp_monitor_true_residual"] = f"ascii:{path}"
    a = matrices.convection(12, 10) / 4
    ksp = make_ksp(pd.GARM(), a, "jacobi", norm, rtol=1e-6)
    ksp.setFromOptions()
    solve_ksp(ksp, _noise(144))
    ksp.destroy()
    WORLD.Barrier()
    lines = [line.split() for line in path.read_text().splitlines()]
    assert len(lines) > 25
    # Jacobi is the identity here, so the two norms agree.
    np.testing.assert_allclose(*([float(line[k]) for line in lines] for k in (5, 9)), rtol=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("speed", [0, 10])
def test_says_so_at_the_level_of_rounding(speed):
    a, b = matrices.convection(10, speed), _noise(100)
    ksp = make_ksp(pd.GARM(), a, rtol=1e-19)
    assert np.linalg.norm(a @ solve_ksp(ksp, b) - b) < 1e-13
    assert ksp.getConvergedReason() == KSPReason.DIVERGED_BREAKDOWN


@pytest.mark.mpi
@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("speed", [0, 10])
def test_a_short_window(depth, speed):
    a = matrices.convection(12, speed)
    ksp = _solved(pd.GARM(depth=depth), a, _noise(144), "jacobi")
    assert len(ksp.getPythonContext()._driver(ksp).workspace.vectors) <= 16


@pytest.mark.parametrize("seed", range(3))
def test_least_squares_with_columns_in_different_units(seed):
    a = (sp.random(240, 80, 0.05, random_state=seed) + sp.eye(240, 80)) @ sp.diags(
        np.logspace(0, 5, 80)
    )
    b = np.random.default_rng(seed).normal(size=240)
    right = np.linalg.lstsq(a.toarray(), b, rcond=None)[0]
    found, theirs = pd.solve(a.tocsr(), b), lsqr(a, b, atol=1e-8, btol=1e-8, iter_lim=10**5)
    assert found.success
    assert found.nit < theirs[2]
    assert np.linalg.norm(found.x - right) < np.linalg.norm(theirs[0] - right)


@pytest.mark.mpi
@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_least_squares_of_deficient_rank_gets_the_shortest_answer(scale):
    a = _noise((30, 6)) @ _noise((6, 12), 1)
    b, x = vector(scale * _noise(30, 2)), vector(np.zeros(12))
    make_ksp(pd.GARM(), matrix(a), atol=0).solve(b, x)
    np.testing.assert_allclose(gathered(x), np.linalg.pinv(a, 1e-10) @ gathered(b), rtol=1e-7)


def test_a_slow_least_squares_solve_leaves_even_columns_unscaled():
    left, right = (np.linalg.qr(_noise((rows, 25), rows))[0] for rows in (60, 30))
    a = left * np.logspace(0, -3, 25) @ right.T
    b, x = vector(_noise(60)), vector(np.zeros(30))
    (ksp := make_ksp(pd.GARM(), matrix(a), atol=0)).solve(b, x)
    shortest = np.linalg.pinv(a, 1e-10) @ gathered(b)
    assert ksp.getIterationNumber() > 30
    assert np.linalg.norm(gathered(x) - shortest) < 1e-3 * np.linalg.norm(shortest)


@pytest.mark.parametrize("pc", ["none", "jacobi"])
@pytest.mark.parametrize("size", [2, 20, 60])
def test_a_system_with_no_solution_fails_with_a_finite_x(size, pc):
    for seed in range(4):
        a = _noise((size, size), seed) * (np.arange(size) % 5 > 0)
        ksp = make_ksp(pd.GARM(), a, pc, max_it=3000)
        assert np.isfinite(solve_ksp(ksp, _noise(size, 9))).all()
        assert ksp.getConvergedReason() < 0
