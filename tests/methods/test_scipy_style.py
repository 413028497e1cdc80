"""`petsc_descent.solve` and `petsc_descent.root`."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import petsc_descent as pd
from support import laplacian

A = laplacian(20) + np.diag(np.linspace(0.1, 1, 20))
B = np.arange(20)
FORMS = {
    "array": A,
    "list": A.tolist(),
    "sparse": scipy.sparse.coo_matrix(A),
    "operator": aslinearoperator(A),
    "function": lambda x: A @ x,
}


@pytest.mark.parametrize("method", ["GARM", "a2dm", "stabilized", "cg"])
@pytest.mark.parametrize("form", FORMS)
def test_solve_takes_any_form_of_matrix(form, method):
    seen = []
    result = pd.solve(FORMS[form], B, method=method, callback=seen.append)
    assert (result.success, len(seen)) == (True, result.nit)
    assert np.linalg.norm(result.fun) <= 1e-8 * np.linalg.norm(B)
    np.testing.assert_allclose(seen[-1], np.linalg.solve(A, B), rtol=1e-5)


def test_preconditioners_options_and_limits():
    assert pd.solve(FORMS["sparse"], B, pc="ilu", method="sdm").nit == 1
    assert pd.solve(A, B, M=np.linalg.inv(A), method="euler", alpha=1).nit == 1
    result = pd.solve(A, B, np.ones(20), maxiter=2)
    assert (result.success, result.nit, result.message) == (False, 2, "DIVERGED_MAX_IT")
    np.testing.assert_allclose(pd.solve(A[:, :3], B).x, np.linalg.pinv(A[:, :3]) @ B, rtol=1e-6)


def test_petscs_own_methods_succeed_only_with_the_answer():
    assert not pd.solve(A, B, method="preonly").success
    for keywords in ({"method": "preonly", "pc": "lu"}, {"method": "minres"}):
        result = pd.solve(A, B, **keywords)
        assert result.success
        np.testing.assert_allclose(A @ result.x, B, atol=1e-6)


def test_garms_option_b_goes_in_options():
    options = {"a": [1.0], "b": [-0.1], "alpha": 0.1}
    result = pd.solve(np.eye(2), [1, 1], maxiter=1, options=options)
    np.testing.assert_allclose(result.x, 1 - 0.9**2)


def cubic(x, scale):
    return A @ x + scale * x**3 - B


@pytest.mark.parametrize("method", ["garm", "ardm", "newtonls"])
@pytest.mark.parametrize("form", [None, np.asarray, scipy.sparse.csr_matrix])
def test_root(method, form):
    def jacobian(x, scale):
        return form(A + np.diag(3 * scale * x**2))

    start = np.ones(20)
    result = pd.root(cubic, start, (0.01,), method=method, jac=form and jacobian)
    assert (result.success, result.njev > 0, start.sum()) == (True, form is not None, 20)
    np.testing.assert_allclose(result.fun, cubic(result.x, 0.01), atol=1e-13)
    assert np.linalg.norm(result.fun) < 1e-8


def test_root_keeps_the_shape_of_x():
    result = pd.root(lambda x: x**3 - [[1, 8], [27, 64]], np.full((2, 2), 2))
    np.testing.assert_allclose(result.x, [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: pd.solve(A, B[:5]), ValueError, "A is 20 x 20, b has 5"),
        (lambda: pd.solve(A * np.nan, B), ValueError, "A holds NaN"),
        (lambda: pd.solve(A, 1j * B), ValueError, "b holds complex values"),
        (lambda: pd.solve(A, B, method="magic"), ValueError, "not 'magic'"),
        (lambda: pd.solve(A, B, callback=lambda x: 1 / 0), ZeroDivisionError, "division"),
        (lambda: pd.root(lambda x: x[:2], B), ValueError, "has 2 entries, not 20"),
        (lambda: pd.root(lambda x: {}["key"], B), KeyError, "key"),
        (lambda: pd.root(np.sin, B, method="sdm"), ValueError, "linear systems only"),
        (lambda: pd.solve(A, B, pc="magic"), ValueError, "pc must be .* not 'magic'"),
        (lambda: pd.solve(FORMS["operator"], B, pc="ilu"), ValueError, "needs A's entries"),
        (lambda: pd.solve(A, B, rtol=-1), ValueError, "rtol must be"),
        (lambda: pd.solve(A, B, M=np.eye(3)), ValueError, "M has the shape"),
        (lambda: pd.solve(A, B, colour=1), TypeError, "no option 'colour'"),
        (lambda: pd.solve(A[:, :3], B, method="cg"), ValueError, "cannot use the method cg"),
        (lambda: pd.root(np.sin, []), ValueError, "x0 is empty"),
        (lambda: pd.root(np.sin, B, tol=-1), ValueError, "tol must be"),
        (lambda: pd.root(np.sin, B, jac=True), ValueError, "must return the pair"),
        (lambda: pd.root(np.sin, B, jac=np.diag, pc="magic"), ValueError, "not 'magic'"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
