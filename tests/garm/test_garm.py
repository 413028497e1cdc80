"""GARM: equation (36) with fixed coefficients, and its safeguards with adaptive ones."""

from itertools import islice

import numpy as np
import pytest
from scipy.linalg import block_diag

import petsc_descent as pd
import transcriptions as paper
from benchmarks import classical, small_systems
from petsc_descent import stability
from petsc_descent._garm.anderson import chebyshev
from support import (
    SNESReason,
    laplacian,
    make_ksp,
    make_snes,
    matrix,
    record,
    solve_ksp,
    solve_snes,
    spd,
)

A, B = spd(condition=60)
ALPHA = 0.015


def function(u):
    return A @ u + 0.1 * u**3 - B


def _history(method, steps=15):
    snes = make_snes(method, function, len(B), rtol=0, max_it=steps)
    solve_snes(snes, 0 * B)
    return snes.getConvergenceHistory()[0]


def _momentum(k):
    return [1 + k / (k + 3), -k / (k + 3)]


@pytest.mark.mpi
def test_fixed_coefficients_reproduce_euler_and_ardm():
    np.testing.assert_allclose(
        _history(pd.GARM(a=[1], alpha=ALPHA)), _history(pd.Euler(alpha=ALPHA))
    )
    as_ardm = pd.GARM(a=_momentum, b=lambda k: [-ALPHA * _momentum(k)[0]], alpha=ALPHA)
    ardm = pd.ARDM(alpha=ALPHA, beta="nesterov", restart="none")
    np.testing.assert_allclose(_history(as_ardm), _history(ardm))


@pytest.mark.mpi
def test_fixed_coefficients_reproduce_nesterov():
    points = islice(paper.nesterov(function, lambda f: f, 0 * B, ALPHA, "none"), 15)
    expected = [np.linalg.norm(function(v - ALPHA * function(v))) for v in points]
    np.testing.assert_allclose(_history(pd.GARM(a=_momentum, alpha=ALPHA))[1:], expected)


@pytest.mark.mpi
def test_three_fixed_terms_from_the_options_with_a_preconditioner(options):
    a, b, alpha = [1.3, -0.2, -0.1], [-0.2, 0.05], 0.3
    options["ksp_garm_a"], options["ksp_garm_b"] = "1.3,-0.2,-0.1", "-0.2,0.05"
    ksp = make_ksp(pd.GARM(alpha=alpha), A, "jacobi", rtol=0, max_it=10)
    past = [0 * B] * 3
    for _ in range(10):
        v = sum(c * u for c, u in zip(a, past, strict=False))
        v = v + sum(c * (A @ u - B) / np.diag(A) for c, u in zip(b, past, strict=False))
        past.insert(0, v - alpha * (A @ v - B) / np.diag(A))
    np.testing.assert_allclose(solve_ksp(ksp, B), past[0])


def test_coefficients_must_leave_a_solution_in_place():
    with pytest.raises(ValueError, match="must add up to 1"):
        pd.GARM(a=[1.5, -0.4])


@pytest.mark.mpi
@pytest.mark.parametrize("damping", ["jacobian", "matrix"])
def test_ardms_damping_operator(damping):
    c = np.eye(len(B)) + ALPHA * A
    ksp = make_ksp(
        pd.ARDM(
            alpha=ALPHA, beta="nesterov", damping=matrix(c) if damping == "matrix" else damping
        ),
        A,
        rtol=0,
        max_it=6,
    )
    u = last = 0 * B
    for k in range(6):
        beta = k / (k + 3)
        v = 2 * u - last - (1 - beta) * c @ (u - last) - ALPHA * (1 + beta) * (A @ u - B)
        last, u = u, v - ALPHA * (A @ v - B)
    np.testing.assert_allclose(solve_ksp(ksp, B), u)


@pytest.mark.mpi
@pytest.mark.parametrize("method", [pd.ARDM, pd.GARM])
def test_an_inner_krylov_solve_as_the_preconditioner(method, options):
    options["ksp_ksp_rtol"], options["ksp_pc_type"] = 1e-3, "jacobi"
    snes = make_snes(method(), function, len(B), lambda u: A + np.diag(0.3 * u**2), "ksp")
    snes.setFromOptions()
    assert np.linalg.norm(function(solve_snes(snes, 0 * B))) < 1e-7
    assert snes.getKSP().getPC().getKSP().getIterationNumber() > 1


def test_an_exact_but_frozen_preconditioner_does_not_stall_the_fit():
    snes = make_snes(
        pd.GARM(count="steps"), function, len(B), lambda u: A + np.diag(0.3 * u**2), "lu"
    )
    solve_snes(snes, 0 * B)
    assert snes.getConvergedReason() > 0
    assert snes.getIterationNumber() < 10
    assert record(snes)["estimated alpha"] == pytest.approx(1.2, rel=0.1), "M⁻¹J is nearly I"


@pytest.mark.mpi
@pytest.mark.parametrize(("depth", "vectors"), [(19, 45), (3, 13)])
def test_a_long_solve_keeps_to_its_vectors_and_repeats_exactly(depth, vectors):
    a, b = laplacian(150), np.linspace(0, 1, 150)
    context, histories = pd.GARM(depth=depth, count="steps"), []
    snes = make_snes(context, lambda u: a @ u + 1e-9 * u**3 - b, 150, lambda u: a, "jacobi")
    for _ in range(2):
        solve_snes(snes, 0 * b)
        assert snes.getConvergedReason() > 0
        histories.append(snes.getConvergenceHistory()[0].copy())
    assert record(snes)["relaxation steps a cycle"] > 1
    assert len(context._driver(snes).workspace.vectors) == vectors
    np.testing.assert_array_equal(*histories)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "entries",
    [-A, np.diag(np.linspace(-3, 5, 12) + 0.1), np.roll(np.eye(12), 1, axis=0)],
    ids=["negative", "indefinite", "cyclic shift"],
)
def test_any_sign_of_jacobian(entries):
    b = np.eye(12)[0] + 0.01 * B
    np.testing.assert_allclose(entries @ solve_ksp(make_ksp(pd.GARM(), entries), b), b, atol=1e-8)


def test_leaves_chebyshev_steps_where_they_amplify_slow_complex_modes(monkeypatch):
    rotations = [[[x, 0.02], [-0.02, x]] for x in np.linspace(0.005, 0.1, 50)]
    a = block_diag(np.diag(np.geomspace(1e-5, 1, 200)), *rotations)

    def iterations():
        # With a noise level, and no normal equations, a KSP takes steps on the residual.
        ksp = make_ksp(pd.GARM(noise_level=1e-6, normal=False), a, max_it=30_000)
        solve_ksp(ksp, np.ones(len(a)))
        return ksp.getIterationNumber()

    guarded = iterations()
    monkeypatch.setattr(chebyshev, "SCATTER", np.inf)
    assert guarded < 0.75 * iterations()


def test_rebuilds_a_preconditioner_that_has_gone_stale():
    """With the first one alone it takes over 1000 evaluations."""
    a, method = laplacian(100), pd.GARM(count="steps")
    limits = {"rtol": 0, "atol": 1e-8, "stol": 0, "max_it": 300}
    snes = make_snes(
        method, lambda u: a @ u + np.expm1(u), 100, lambda u: a + np.diag(np.exp(u)), "lu", **limits
    )
    solve_snes(snes, np.linspace(0, 10, 100))
    assert snes.getConvergedReason() > 0
    assert record(snes)["Jacobians"] > 1


def test_drops_a_preconditioner_that_hides_the_residual():
    class Blind:
        def apply(self, _, x, y):
            y.array[:] = x.array_r * (np.arange(len(B)) > 0) / A.diagonal()

    snes = make_snes(pd.GARM(count="steps"), function, len(B), lambda u: A, "python", rtol=1e-8)
    snes.getKSP().getPC().setPythonContext(Blind())
    assert np.linalg.norm(function(solve_snes(snes, 0 * B))) < 1e-8 * np.linalg.norm(B)
    assert record(snes)["preconditioners dropped"] == 1


@pytest.mark.mpi
def test_recovers_from_overshoot():
    snes = make_snes(pd.GARM(), lambda u: np.exp(u) - np.arange(1, 7), 6)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            solve_snes(snes, np.full(6, -4.0)), np.log(np.arange(1, 7)), atol=1e-6
        )
    assert record(snes)["restarts"] > 0


@pytest.mark.mpi
def test_says_so_when_it_is_stuck_at_a_local_minimum():
    snes = make_snes(pd.GARM(), lambda u: abs(u) ** 2 + 1, 4)
    solve_snes(snes, np.linspace(0.3, 1, 4))
    assert snes.getConvergedReason() == SNESReason.DIVERGED_LINE_SEARCH
    assert snes.getFunctionNorm() < 2.1


# Rounding decides whether a step uphill leaves their local minima. The benchmark counts them too.
BY_LUCK = {"rosenbrock 10", "freudenstein_roth 2"}


@pytest.mark.parametrize("name", sorted(classical.SYSTEMS.keys() - BY_LUCK))
def test_a_classical_system(name):
    assert small_systems.is_solved(name)


@pytest.mark.parametrize(
    ("scheme", "limit"),
    [(stability.euler(), 2), (stability.nesterov(1), 4 / 3), (stability.ardm(1), 9 / 2)],
)
def test_real_stability_limits(scheme, limit):
    assert scheme.real_limit() == pytest.approx(limit, rel=1e-5)
    assert not scheme.is_stable(0.5j)


def test_spectral_radius_is_the_rate_that_garm_shows():
    settings = {"a": [1.4, -0.3, -0.1], "b": [-0.2, 0.1], "alpha": 0.3}
    ksp = make_ksp(pd.GARM(**settings), np.array([[0.02]]), rtol=0, max_it=200)
    solve_ksp(ksp, [1])
    rate = np.divide(*ksp.getConvergenceHistory()[:-3:-1])
    assert stability.Scheme(**settings).spectral_radius(0.02) == pytest.approx(rate, rel=1e-6)
