"""Success of `root` means that x is near a root, and it can be called as SciPy's is."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import OptimizeWarning

import petsc_descent as pd
from petsc_descent._scipy_style.differences import scaled_jacobian
from petsc_descent._scipy_style.equations import Point


def two(x):
    return x**2 - 2


def coupled(x):
    return np.array([x[0] ** 3 + x[1] - 10, np.exp(x[1] - 2) - x[0] + 1 - x[2], x[2] + x[2] ** 3])


ROOTS = {
    "far cubic": (lambda x: x**3 + 2 * x - 12, [1e5], [2]),
    "far exponential": (lambda x: np.exp(x) - 2, [30], [np.log(2)]),
    "from zero": (lambda x: x - 3, [0], [3]),
    "from the root": (two, [2**0.5], [2**0.5]),
    "at zero": (np.expm1, [1], [0]),
    "triple at zero": (lambda x: x**3, [1], [0]),
    "double": (lambda x: (x - 3) ** 2, [1], [3]),
    "triple": (lambda x: (x - 3) ** 3, [1], [3]),
    "coupled": (coupled, [3, 1, 1], [2, 2, 0]),
}
NO_ROOTS = {
    "parabola": lambda x: x**2 + 1,
    "exponential": np.exp,
    "pole": lambda x: 1 / x,
    "jump": lambda x: np.where(x > 2, 1.0, -1.0),
    "walls": lambda x: 1 + x**100,
}


def in_random_units(f, start, seed, **keywords):
    x_units, f_units = 10 ** np.random.default_rng(seed).uniform(-12, 12, (2, len(start)))
    result = pd.root(lambda x: f_units * f(x / x_units), x_units * start, **keywords)
    return result.success, result.x / x_units


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ROOTS)
def test_finds_the_root_in_any_units(name, seed):
    f, start, answer = ROOTS[name]
    success, x = in_random_units(f, start, seed)
    assert success
    np.testing.assert_allclose(x, answer, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-12, 1e-9, 1.0])
def test_an_unknown_at_zero_has_its_slope_in_every_equation(unit):
    """The step that the first equation allows is far too long for the second."""

    def f(x):
        return np.array([x[0] - 1 - x[1] / unit, x[1] / unit + (x[1] / unit) ** 3])

    equations, x = SimpleNamespace(size=2, probe=f), np.array([2.0, 0.0])
    columns, units = scaled_jacobian(equations, Point(x, f(x)), np.array([2.0, 0.0]))
    np.testing.assert_allclose(columns / units * [1, unit], [[1, -1], [0, 1]], rtol=0.2)


@pytest.mark.parametrize("name", NO_ROOTS)
def test_no_root_is_no_success(name):
    assert not in_random_units(NO_ROOTS[name], [30.0], seed=0)[0]


@pytest.mark.parametrize("method", ["ardm", "nesterov", "euler", "newtonls", "anderson", "qn"])
def test_every_method_goes_on_from_a_far_start(method):
    result = pd.root(ROOTS["far cubic"][0], [1e5], method=method)
    assert result.success
    np.testing.assert_allclose(result.x, 2)


@pytest.mark.parametrize("load", [np.ones(10_000), np.eye(1, 10_000, 50)[0]], ids=["even", "point"])
def test_a_large_system_is_confirmed_without_its_jacobian(load):
    A = scipy.sparse.diags([-1.0, 3, -1], [-1, 0, 1], (len(load), len(load)))
    result = pd.root(lambda x: A @ x + x**3 - load, np.zeros(len(load)))
    assert result.success
    assert result.nfev < 1000
    assert abs(result.fun).max() < 1e-9


def test_a_given_tolerance_on_the_residual_is_the_only_test():
    result = pd.root(ROOTS["far cubic"][0], [1e5], rtol=1e-6)
    assert result.success
    assert 1e3 < abs(result.fun[0]) <= 1e9
    assert pd.root(two, [1.0], atol=2).nit == 0


@pytest.mark.parametrize("tolerances", [{}, {"atol": 1e-10}])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
def test_a_singular_jacobian(form, tolerances):
    def f(x):
        return [x[0] ** 2 + x[1] - 3, x[0] * x[1] + x[0] + x[1] - 5]

    def jacobian(x):
        return form([[2 * x[0], 1], [x[1] + 1, x[0] + 1]])

    result = pd.root(f, [0.5, 0.5], jac=jacobian, **tolerances)
    assert result.success
    assert abs(result.fun).max() < 1e-8


@pytest.mark.parametrize(
    "call",
    [
        lambda: pd.root(two, 1, (), "garm", False, 1e-9),
        lambda: pd.root(fun=two, x0=1, options={"xtol": 1e-9, "fatol": 1e-14, "depth": 3}),
        lambda: pd.root(lambda x: (two(x), np.diag(2 * x)), 1, jac=True),
        lambda: pd.root(lambda x, a: x**2 - a, 1, args=2.0),
        lambda: pd.root(lambda x, a, b: x**a - b, 1, args=[2, 2]),
    ],
)
def test_called_as_scipys_is(call):
    result = call()
    assert result.success
    np.testing.assert_allclose(result.x, 2**0.5)


def test_both_kinds_of_callback():
    points, pairs = [], []
    result = pd.root(two, 1, callback=points.append)
    pd.root(two, 1, callback=lambda x, f: pairs.append((x, f)))
    assert len(points) == result.nit
    np.testing.assert_array_equal(pairs, [(x, two(x)) for x in points])


def test_limits_and_warnings():
    result = pd.root(two, 100, options={"maxiter": 2})
    assert (result.success, result.nit) == (False, 2)
    result = pd.root(two, 100, options={"maxfev": 5})
    assert (result.success, result.nfev) == (False, 5)
    with pytest.warns(OptimizeWarning, match="Unknown solver options: colour"):
        pd.root(two, 1, options={"colour": 1})
    with pytest.warns(UserWarning, match="'hybr' is SciPy's"):
        assert pd.root(two, 1, method="hybr").success


# x = offset + unit × y, and a weight for the equation.
FRAMES = [(300, 1, 1), (1e5, 1, 1e-9), (1e5, 1e-2, 1), (300, 1e-6, 1e9)]


def in_frame(f, start, offset, unit, weight, slopes=None, **keywords):
    def jacobian(x):
        return np.c_[weight] * slopes((x - offset) / unit) / unit

    result = pd.root(
        lambda x: weight * f((x - offset) / unit),
        offset + unit * np.array(start, float),
        jac=slopes and jacobian,
        **keywords,
    )
    return result, (result.x - offset) / unit


@pytest.mark.parametrize(("offset", "unit", "weight"), FRAMES)
@pytest.mark.parametrize("name", ROOTS)
def test_an_offset_costs_only_the_digits_that_it_takes(name, offset, unit, weight):
    f, start, answer = ROOTS[name]
    result, y = in_frame(f, start, offset, unit, weight)
    assert result.success
    np.testing.assert_allclose(y, answer, rtol=1e-9, atol=1e-11 * offset / unit)


@pytest.mark.parametrize("name", ["parabola", "walls", "jump"])
@pytest.mark.parametrize("start", [0.0, 30.0])
def test_an_offset_does_not_make_a_root(name, start):
    assert not in_frame(NO_ROOTS[name], [start], 1e5, 1e-4, 1)[0].success


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize("size", [10, 101], ids=["by columns", "by products"])
@pytest.mark.parametrize(
    ("offset", "unit", "weight"), [(300, 1e-9, 1), (300, 1e-9, 1e-9), (1e5, 1, 1e-9)]
)
def test_a_trace_field_is_solved_beside_one_that_already_is(
    offset, unit, weight, size, has_jacobian
):
    one = np.eye(size)
    A = 3 * one - np.eye(size, k=1) - np.eye(size, k=-1)

    def f(y):
        heat, trace = np.split(y, 2)
        return np.r_[A @ heat + np.exp(heat) - 2, A @ trace + 5 * trace**3 - 4 * heat]

    def slopes(y):
        heat, trace = np.split(y, 2)
        return np.block([[A + np.exp(heat) * one, 0 * one], [-4 * one, A + 15 * trace**2 * one]])

    answer = np.zeros(2 * size)
    for _ in range(20):
        answer -= np.linalg.solve(slopes(answer), f(answer))
    frame = (np.repeat(pair, size) for pair in ([offset, 0], [1, unit], [1, weight]))
    start = answer * np.repeat([1, 0], size)
    result, y = in_frame(f, start, *frame, slopes if has_jacobian else None)
    assert result.success
    np.testing.assert_allclose(y, answer, atol=1e-8)


AT_REST = {
    "exact": (np.sinh, np.cosh),
    "singular": (np.square, lambda y: 2 * y),
    "on an edge": (lambda y: np.maximum(y, 0), lambda y: 1.0 * (y > 0)),
    "terms that cancel": (lambda y: (y + 0.1) + 0.2 - 0.3, np.ones_like),
    "rounded constant": (lambda y: np.sin(y + np.pi), lambda y: -np.cos(y)),
}


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize("offset", [0, 300])
@pytest.mark.parametrize("size", [2, 201])
@pytest.mark.parametrize("name", AT_REST)
def test_a_start_that_is_the_answer_is_a_success(name, size, offset, has_jacobian):
    f, slope = AT_REST[name]
    slopes = (lambda y: np.diag(slope(y))) if has_jacobian else None
    result, y = in_frame(f, np.zeros(size), offset, 1, 1e9, slopes)
    assert result.success
    assert result.nit <= 3
    np.testing.assert_allclose(y, 0, atol=1e-15)


def test_an_unknown_that_rounding_hides_has_not_run_away():
    def f(x):
        return [np.hypot(x[0], x[1]) - x[0] - x[1], x[1] - 2]

    assert pd.root(f, [1e-17, 2.0]).success
    assert not pd.root(lambda x: [np.exp(1e20 * x[0]), x[1] - 2], [-1e-17, 2.0]).success


def test_a_start_on_the_edge_of_what_f_accepts():
    def f(x):
        assert x[0] >= 0
        return x - 3

    np.testing.assert_allclose(pd.root(f, [0.0], jac=lambda x: [[1.0]]).x, 3)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1000 * 2.0**-60, 2.0**-60), (1e5, 1e-5)])
def test_a_start_where_f_has_underflowed_is_not(offset, unit):
    assert not in_frame(np.exp, [-1000], offset, unit, 1)[0].success


@pytest.mark.parametrize(
    "f", [lambda x: x * x - 6 * x + 9, lambda x: ((x - 3) ** 2 + 0.1) + 0.2 - 0.3]
)
def test_a_double_root_that_rounding_blurs(f):
    result = pd.root(f, [1.0])
    assert result.success
    np.testing.assert_allclose(result.x, 3, rtol=1e-7)


def test_an_unknown_that_is_zero_by_symmetry():
    A, load = 2 * np.eye(11) - np.eye(11, k=1) - np.eye(11, k=-1), np.linspace(-1, 1, 11)
    result = pd.root(lambda x: A @ x + x**3 - load, np.ones(11))
    assert result.success
    assert result.nfev < 1000


@pytest.mark.parametrize("n", [3, 8, 24])
def test_equations_that_contradict_each_other_are_not_solved_far_along_a_null_vector(n):
    entries = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    entries[1] = entries[0]
    assert not pd.root(
        lambda x: entries @ x - np.arange(1, n + 1), np.zeros(n), maxiter=1000
    ).success
    consistent = np.r_[1, np.arange(1, n)]
    assert pd.root(lambda x: entries @ x - consistent, np.zeros(n)).success
