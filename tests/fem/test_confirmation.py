"""A start that is the answer is a success; no other is, whatever its units and offsets."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import fem_problems as fem
from forms import box, everywhere
from support import WORLD

pytestmark = pytest.mark.mpi
P1 = skfem.ElementTriP1()


def problem_of(residual, edge=0.0, element=P1):
    form = fem.WeakForm(
        element=element,
        residual=residual,
        dirichlet={"boundary": edge},
        start=edge,
        parameters={"heat": 1.0},
    )
    return fem.Problem(form, fem.distribute(box(skfem.MeshTri1, 6)))


def diffusion(v, w):
    return w.u_t * v + dot(grad(w.u), grad(v))


def bratu(v, w):
    return diffusion(v, w) - w.heat * np.exp(w.u) * v


AT_REST = {
    "exact": (lambda v, w: diffusion(v, w) + w.u**3 * v, 0.0),
    "singular": (lambda v, w: w.u_t * v + w.u**2 * dot(grad(w.u), grad(v)), 0.0),
    "prestress": (lambda v, w: diffusion(v, w) + 0.3 * grad(v)[0] + 0.7 * grad(v)[1], 0.0),
    "rounded source": (lambda v, w: 1e9 * (diffusion(v, w) + np.sin(w.u + np.pi) * v), 0.0),
    "offset": (diffusion, 1e5 + 0.1),
}


@pytest.mark.parametrize("name", AT_REST)
def test_a_state_of_rest_is_solved_and_stays(name):
    residual, value = AT_REST[name]
    problem = problem_of(residual, value)
    found = [problem.solve(method) for method in ("newtonls", "GARM", "ARDM", "anderson")]
    found += [u for _, u in problem.sweep("heat", [1, 1])]
    for dt in (None, 0.5):
        found += [u for _, u in problem.evolve(value, [0, 1], dt=dt)]
    for u in found:
        np.testing.assert_allclose(everywhere(problem.gather(u)), value, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("method", ["newtonls", "GARM", "Nesterov", "anderson"])
@pytest.mark.parametrize(
    "residual",
    [bratu, lambda v, w: diffusion(v, w) + (np.exp(w.u) - 1 - 1e-7) * v],
    ids=["plain", "small beside its terms"],
)
def test_an_answer_given_back_is_a_success(residual, method, options):
    options["snes_max_funcs"] = 500
    problem = problem_of(residual)
    u = answer = problem.solve()
    for _ in range(2):
        u = problem.solve(method, start=u)
        assert (u - answer).norm() <= 1e-6 * answer.norm()


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
def test_a_sweep_may_repeat_a_value_and_come_back_to_zero(method):
    sizes = [u.norm() for _, u in problem_of(bratu).sweep("heat", [1, 1, 0, 0, 1], method)]
    np.testing.assert_allclose(sizes, sizes[0] * np.array([1, 1, 0, 0, 1]), atol=1e-7)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (0, 1e-30), (0, 1e12), (1e5, 1e-2)])
@pytest.mark.parametrize(
    ("conductivity", "sink"),
    [(np.tanh, np.zeros_like), (np.zeros_like, np.sin), (np.zeros_like, np.arctan)],
)
def test_a_bounded_nonlinearity_is_not_taken_for_rounding(conductivity, sink, offset, unit):
    def solved(offset, unit):
        def residual(v, w):
            t = (w.u - offset) / unit
            return (2 + conductivity(t)) * dot(grad(w.u), grad(v)) / unit + (sink(t) - 1) * v

        problem = problem_of(residual, offset)
        return (everywhere(problem.gather(problem.solve())) - offset) / unit

    np.testing.assert_allclose(solved(offset, unit), solved(0, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("offset", "unit", "weight"), [(300, 1e-9, 1), (1e5, 1, 1e-9), (1e5, 1e-9, 1e-9)]
)
def test_a_light_field_is_solved_beside_one_that_already_is(offset, unit, weight):
    def solved(offset, unit, weight, warmth=None):
        def residual(v, q, w):
            t, c = w.u[0] - offset, w.u[1] / unit
            heat = dot(grad(w.u[0]), grad(v)) - np.exp(t) * v
            reaction = unit * (50 * c**3 - 20 * (1 + t)) * q
            return heat + weight * (dot(grad(w.u[1]), grad(q)) + reaction)

        problem, start = problem_of(residual, (offset, 0), P1 * P1), None
        if warmth is not None:
            values = np.c_[offset + warmth, 0 * warmth].ravel()
            start = problem.interpolate(None if WORLD.rank else values)
        u = problem.solve(start=start, rtol=1e-13 if warmth is None else None)
        return (everywhere(problem.gather(u)).reshape(-1, 2) - [offset, 0]) / [1, unit]

    expected = solved(0, 1, 1)
    np.testing.assert_allclose(solved(offset, unit, weight, expected[:, 0]), expected, atol=1e-6)


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
def test_a_start_far_below_an_offset_does_not_loosen_the_answer(method):
    def rise(offset):
        def flux(u, grad):
            return (1.5 + 0.2 * np.tanh(u - offset)) * grad

        pde = fem.PDE(flux=flux, load=1.0, dirichlet={"boundary": offset})
        return fem.Problem(pde, fem.unit_square(16), 2).solve(method).max()[1] - offset

    assert rise(1e5) == pytest.approx(rise(0), rel=1e-5)


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
@pytest.mark.parametrize(("offset", "weight"), [(0, 1e-30), (300, 1), (1e5, 1e-9)])
def test_a_start_is_no_answer_where_there_is_none(offset, weight, method):
    def residual(v, w):
        return weight * (dot(grad(w.u), grad(v)) - 100 * np.exp(w.u - offset) * v)

    with np.errstate(all="ignore"), pytest.raises(RuntimeError, match="did not converge"):
        problem_of(residual, offset).solve(method)
