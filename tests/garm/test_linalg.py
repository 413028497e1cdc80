"""The one GMRES and the one least-squares fit, against NumPy."""

import numpy as np
import pytest

from petsc_descent._linalg.fit import fit
from petsc_descent._linalg.gmres import GMRES
from petsc_descent._system import Breakdown
from support import gathered, matrix, spd, vector

pytestmark = pytest.mark.mpi
SYMMETRIC, B = spd()
A = SYMMETRIC + np.triu(SYMMETRIC, 1)


def _gmres(a, b, precondition=None):
    start = vector(b)
    return GMRES(matrix(a).mult, start, np.linalg.norm(b), start.duplicate, precondition)


def _solution_and_residual(gmres):
    solution, residual = vector(0 * B), vector(0 * B)
    gmres.add_solution(solution)
    gmres.residual(residual)
    return gathered(solution), gathered(residual)


@pytest.mark.parametrize("varies", [False, True])
def test_each_step_of_gmres_leaves_the_least_residual(varies):
    def precondition(v, out):
        vector(gathered(v) / np.diag(A) ** (1 / (1 + gmres.count))).copy(out)

    gmres = _gmres(A, B, precondition if varies else None)
    for count in range(1, 7):
        assert gmres.step()
        if varies:
            span = A @ np.column_stack([gathered(z) for z in gmres.preconditioned])
        else:
            span = np.transpose([np.linalg.matrix_power(A / 20, k + 1) @ B for k in range(count)])
        least = B - span @ np.linalg.lstsq(span, B, rcond=None)[0]
        solution, residual = _solution_and_residual(gmres)
        np.testing.assert_allclose([B - A @ solution, residual], [least, least], atol=1e-9)
        assert gmres.norm == pytest.approx(np.linalg.norm(least))
        assert len(gmres.vectors) == 1 + count * (1 + varies)


@pytest.mark.parametrize(("factor", "left"), [(2, 0), (0, 1)], ids=["exact", "singular"])
def test_gmres_says_when_no_step_may_follow(factor, left):
    b = np.eye(len(B))[0]
    gmres = _gmres(factor * np.eye(len(B)), b)
    assert not gmres.step()
    solution, residual = _solution_and_residual(gmres)
    np.testing.assert_array_equal([b - factor * solution, residual], [left * b, left * b])
    assert gmres.norm == left


def test_gmres_refuses_a_product_that_is_not_finite():
    with pytest.raises(Breakdown):
        _gmres(A, B, lambda v, out: vector(np.nan * B).copy(out)).step()


@pytest.mark.parametrize("scales", [[3], [1, 1, 1], [1e-100, 1, 1e100], [1, 0, 1], [0]])
def test_the_fit_does_not_depend_on_the_scale_of_a_column(scales):
    plain = A[:, : len(scales)] * np.sign(scales)
    columns = plain * scales
    weights = fit(columns.conj().T @ columns, columns.conj().T @ B, 1e-14)
    np.testing.assert_allclose(weights * scales, np.linalg.pinv(plain) @ B, atol=1e-10)


def test_of_dependent_columns_the_fit_prefers_the_less_damped():
    weights = fit(np.ones((2, 2)), np.ones(2), np.array([1e-6, 1e-10]))
    np.testing.assert_allclose(weights, [0, 1], atol=1e-3)


def test_dependent_columns_are_fitted_where_rounding_cancels_the_damping():
    weights = fit(np.ones((2, 2)), np.ones(2), 1e-20)
    assert weights.sum() == pytest.approx(1)
