"""`root` with bounds solves the complementarity problem, and never looks outside them."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import petsc_descent as pd

pytestmark = pytest.mark.filterwarnings("error:the Jacobian at the first guess is singular")
both_methods = pytest.mark.parametrize("method", ["GARM", "vinewtonrsls"])


def bounded_root(function, start, lower, upper, jac=None, **settings):
    def inside(given):
        def checked(x):
            assert np.all((lower <= x.real) & (x.real <= upper))
            return given(x)

        return checked

    return pd.root(
        inside(function), start, jac=jac and inside(jac), bounds=(lower, upper), **settings
    )


def stiffness(n):
    return scipy.sparse.diags([-1.0, 2, -1], [-1, 0, 1], (n, n), "csr") * (n + 1) ** 2


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize(("method", "n"), [("GARM", 20), ("vinewtonrsls", 20), ("GARM", 340)])
def test_an_obstacle(method, n, has_jacobian):
    K = stiffness(n)
    jac = (lambda u: K + scipy.sparse.diags(3 * u**2)) if has_jacobian else None
    result = bounded_root(
        lambda u: K @ u + u**3 + 10, np.zeros(n), -0.5, np.inf, jac, method=method
    )
    is_held = result.x == -0.5
    assert result.success
    assert 0 < is_held.sum() < n
    assert result.fun[is_held].real.min() > 0
    assert abs(result.fun[~is_held]).max() < 1e-6
    assert f"Bounds hold {is_held.sum()} of the {n} unknowns" in result.message


def test_a_concentration_stays_positive():
    K, supply = stiffness(30), 31**2 * np.eye(30)[0]
    result = bounded_root(lambda c: K @ c - supply + 20 * c / (0.01 + c), np.ones(30), 0, 1)
    assert result.success
    assert abs(result.fun).max() < 1e-8
    assert "Bounds hold" not in result.message


@both_methods
@pytest.mark.parametrize(
    ("function", "start", "lower", "upper", "answer"),
    [
        (lambda x: x + 1, [3, 4], 0, np.inf, [0, 0]),
        (lambda x: x - 9, [-30, 40], 0, 2, [2, 2]),
        (lambda x: x**3, [3], 0, 9, [0]),
        (lambda x: x - 1, [3], 1, 9, [1]),
        (lambda x: np.sqrt(x) - 0.01, [3], 0, 9, [1e-4]),
        (lambda x: x - 1e-9, [1], 0, 9, [1e-9]),
        (lambda x: x + 1e-9, [5e-9], 0, 9, [0]),
        (lambda x: (x / 1e-12) ** 2 - [0.25, 4], [1e-13] * 2, 0, 1e-12, [5e-13, 1e-12]),
        (lambda x: (x - 300) ** 3 - 1e-9, [301], 300, 302, [300.001]),
        (lambda x: x - [0, x[0] ** 2], [0, 0], np.array([3, 0]), np.array([3, 20]), [3, 9]),
    ],
)
def test_answers_on_and_near_a_bound(method, function, start, lower, upper, answer):
    result = bounded_root(function, start, lower, upper, method=method)
    assert result.success
    np.testing.assert_allclose(result.x, answer, rtol=1e-9)


@pytest.mark.parametrize("settings", [{"rtol": 1e-9}, {"options": {"fatol": 1e-9, "ftol": 1e-9}}])
def test_tests_of_the_residual_leave_out_what_is_held(settings):
    result = bounded_root(lambda x: x**3 - [-1, 8], [1, 1], 0, 5, **settings)
    assert result.success
    np.testing.assert_allclose(result.x, [0, 2])


@pytest.mark.parametrize(
    ("bounds", "answer"),
    [
        ((None, 1), [[-2, 0], [1, 1]]),
        ((-np.inf, None), [[-2, 0], [2, 4]]),
        (([[0, None], [3, 0]], np.inf), [[0, 0], [3, 4]]),
        (scipy.optimize.Bounds(-1, 3), [[-1, 0], [2, 3]]),
        (scipy.optimize.Bounds([1, 1, 1, 5]), [[1, 1], [2, 5]]),
    ],
)
def test_forms_of_bounds(bounds, answer):
    result = pd.root(lambda x: x - [[-2, 0], [2, 4]], np.ones((2, 2)), bounds=bounds)
    np.testing.assert_allclose(result.x, answer, atol=1e-12)


def test_a_failure_stays_inside_and_counts_all_rows():
    result = bounded_root(lambda x: [x[0] + 1, 1 + 0 * x[1]], [1, 1], np.array([0, -np.inf]), 5)
    assert not result.success
    assert "row 1 " in result.message


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": ([0, 3], 2)}, "crossed: unknown 1 has the lower bound 3"),
        ({"bounds": (0, [1, np.nan])}, "upper bounds hold NaN"),
        ({"bounds": ([0, 0, 0], 1)}, r"lower bounds have the shape \(3,\)"),
        ({"bounds": ([[0], [0, 1]], 1)}, "lower bounds"),
        ({"bounds": (np.inf, None)}, "allows no finite value"),
        ({"bounds": ("low", 1)}, "not real numbers"),
        ({"bounds": 1}, "must be a pair"),
        ({"bounds": (0, 1, 2)}, "must be a pair"),
        ({"bounds": (0, 1), "method": "newtonls"}, "newtonls does not keep bounds"),
        ({"bounds": (0, 1), "method": "ARDM"}, "ARDM does not keep bounds"),
    ],
)
def test_bad_bounds(settings, message):
    with pytest.raises(ValueError, match=message):
        pd.root(lambda x: x - 0.5, [1, 1], **settings)
