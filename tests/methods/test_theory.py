"""What the theory of steepest descent promises."""

import numpy as np
import pytest

import petsc_descent as pd
from support import KSPReason, gathered, laplacian, make_ksp, solve_ksp, spd

pytestmark = pytest.mark.mpi

DESCENT = [pd.SDM, pd.ASDM, pd.RSDM, pd.RSDM1, pd.BBM, pd.TwoDM, pd.A2DM]


@pytest.mark.parametrize(
    ("a", "b", "steps"),
    [(6 * np.eye(4) - laplacian(4), [6, 25, -11, 15], 24), ([[3, 1], [1, 5]], [-1, 1], 14)],
)
def test_step_counts_of_the_lecture_notes(a, b, steps):
    ksp = make_ksp(pd.SDM(), np.array(a), rtol=0, atol=1e-8)
    solve_ksp(ksp, b)
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (KSPReason.CONVERGED_ATOL, steps)


def test_ends_in_one_step_exactly_when_the_residual_is_an_eigenvector():
    a, _ = spd()
    eigenvectors = np.linalg.eigh(a)[1]
    ksp = make_ksp(pd.SDM(), a, rtol=1e-12, max_it=20)
    solve_ksp(ksp, eigenvectors[:, 3])
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (KSPReason.CONVERGED_RTOL, 1)

    solve_ksp(ksp, eigenvectors[:, 0] + eigenvectors[:, -1])
    history = ksp.getConvergenceHistory()
    # Between two eigenvectors the zigzag repeats for ever, at Kantorovich's rate.
    assert len(history) == 21
    np.testing.assert_allclose(history[1:] / history[:-1], 19 / 21, rtol=1e-6)


def test_semidefinite_converges_only_if_b_is_orthogonal_to_the_null_space():
    a = np.diag([0.0, 1, 2, 5])
    ksp = make_ksp(pd.SDM(), a, max_it=500)
    x = solve_ksp(ksp, [0, 1, 1, 1])
    np.testing.assert_allclose(x, [0, 1, 0.5, 0.2], atol=1e-8)
    solve_ksp(ksp, [1, 1, 1, 1])
    assert ksp.getConvergedReason() < 0


@pytest.mark.parametrize(
    ("method", "gamma"), [(pd.SDM, 0), (pd.TwoDM, 0), (pd.ASDM, 0.05), (pd.A2DM, 0.15)]
)
def test_energy_falls_within_kantorovichs_bound(method, gamma):
    a, b = spd(condition=50)
    errors = []
    ksp = make_ksp(method(), a, max_it=40)
    ksp.setMonitor(
        lambda ksp, *_: errors.append(gathered(ksp.buildSolution()) - np.linalg.solve(a, b))
    )
    solve_ksp(ksp, b)
    energies = np.array([np.vdot(error, a @ error).real for error in errors])
    assert len(energies) == 41
    assert max(energies[1:] / energies[:-1]) <= 1 - (1 - gamma**2) * 4 * 50 / 51**2


@pytest.mark.parametrize("method", DESCENT)
def test_indefinite_matrix_and_preconditioner_get_their_reasons(method):
    a = np.diag([3.0, 2, 1, -1, 4])
    ksp = make_ksp(method(), a)
    assert np.isfinite(solve_ksp(ksp, np.ones(5))).all()
    assert ksp.getConvergedReason() == KSPReason.DIVERGED_INDEFINITE_MAT

    ksp = make_ksp(method(), -abs(a), "jacobi")
    solve_ksp(ksp, np.ones(5))
    assert ksp.getConvergedReason() == KSPReason.DIVERGED_INDEFINITE_PC


@pytest.mark.parametrize("method", [pd.TwoDM, pd.A2DM])
def test_bidirectional_step_survives_an_iterate_parallel_to_the_residual(method):
    ksp = make_ksp(method(), 2 * np.eye(4))
    np.testing.assert_allclose(solve_ksp(ksp, np.ones(4), 3 * np.ones(4)), 0.5)
