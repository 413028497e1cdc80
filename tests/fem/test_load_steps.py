"""Prescribed displacements, steps that are cut, and bounds."""

import numpy as np
import pytest
import skfem
from skfem.helpers import ddot, det, dot, eye, grad, identity, inv, mul, trace, transpose

import fem_problems as fem
import forms
from fem_problems import _progress
from fem_problems._solving import lift
from petsc_descent import ARDM, GARM
from support import IS_COMPLEX

both_methods = pytest.mark.parametrize("method", ["newtonls", "GARM"])
SOLID = skfem.ElementVector(skfem.ElementQuad1())


def deformation(u):
    return grad(u) + identity(u)


def st_venant(v, w):
    F = deformation(w.u)
    strain = (mul(transpose(F), F) - identity(w.u)) / 2
    return ddot(mul(F, 2 * strain + eye(2 * trace(strain), 2)), grad(v)) + 1e-9 * dot(w.u_t, v)


def neo_hooke(v, w):
    F = deformation(w.u)
    stress = F + (2 * np.log(det(F)) - 1) * transpose(inv(F))
    return ddot(stress, grad(v)) + 1e-9 * dot(w.u_t, v)


def block(residual, **form):
    """40 cells long, so that a push of 5% turns the last ones exactly inside out."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 41), np.linspace(0, 1, 3)).with_defaults()
    held = {"left": (0, None), "bottom": (None, 0), "right": lambda x, d, t: (-d - t, None)}
    form = {"element": SOLID, "dirichlet": held, "parameters": {"d": 0.0}, "intorder": 3} | form
    return fem.Problem(fem.WeakForm(residual=residual, **form), fem.distribute(mesh))


def assert_is_evenly_compressed(problem, u, by=0.05):
    x = np.linspace(0, 1, 41)
    np.testing.assert_allclose(problem.probe(u, [x, 0 * x + 0.5])[0], -by * x, atol=1e-6)


def last_of(pairs):
    return list(pairs)[-1][1]


@both_methods
@pytest.mark.parametrize("residual", [st_venant, neo_hooke])
@pytest.mark.parametrize(
    "push",
    [
        lambda p, method: p.set(d=0.05) or p.solve(method),
        lambda p, method: p.set(d=0.05) or p.solve(method, start=p.vector(), rtol=1e-9),
        lambda p, method: last_of(p.sweep("d", [0, 0.05], method)),
        lambda p, method: last_of(p.sweep("d", [1e-5, 2e-5, 0.1, 0.05], method)),
        lambda p, method: last_of(p.evolve(0, [0, 0.05], method, dt=0.05)),
        lambda p, method: p.set(d=0.05) or last_of(p.evolve(0, [0, 1e-7], method, dt=1e-7)),
    ],
    ids=["solve", "with a tolerance", "sweep", "and back", "evolve", "a sudden push"],
)
def test_a_prescribed_displacement_inverts_no_cell(residual, push, method):
    problem = block(residual)
    u = push(problem, method)
    if problem.get("t") != 1e-7:
        assert_is_evenly_compressed(problem, u)
    assert problem.integrate(lambda w: det(deformation(w.u)) < 0.8, u) == 0
    assert problem.reaction(u, "right")[0] < 0


@pytest.mark.mpi
def test_a_push_in_time_steps_on_any_number_of_ranks():
    problem = block(neo_hooke)
    assert_is_evenly_compressed(problem, last_of(problem.evolve(0, [0, 0.05], dt=0.025)))


@pytest.mark.mpi
def test_a_solid_whose_residual_is_linear_along_the_push():
    def incompressible(v, q, w):
        F = deformation(w.u[0])
        cofactor = np.array([[F[1, 1], -F[1, 0]], [-F[0, 1], F[0, 0]]])
        return ddot(F - (1 + w.u[1]) * cofactor, grad(v)) - (det(F) - 1) * q

    held = {"left": {"u^1^1": 0}, "bottom": {"u^2^1": 0}, "right": {"u^1^1": -0.1}}
    element = skfem.ElementVector(skfem.ElementQuad2()) * skfem.ElementQuad1()
    problem = block(incompressible, element=element, dirichlet=held, intorder=4)
    assert_is_evenly_compressed(problem, problem.solve(), 0.1)


@pytest.mark.mpi
def test_a_start_that_suits_the_new_values_is_left_alone(monkeypatch):
    problem = block(neo_hooke)
    first, second = (u for _, u in problem.sweep("d", [0.01, 0.02]))
    monkeypatch.delattr(lift.Lift, "carry")
    problem.set(d=0.06)
    assert_is_evenly_compressed(problem, problem.solve(start=5 * second - 4 * first), 0.06)


def test_a_linear_problem_needs_no_lift(monkeypatch):
    monkeypatch.delattr(lift.Lift, "carry")
    problem = block(lambda v, w: ddot(grad(w.u), grad(v)) + 1e-9 * dot(w.u_t, v))
    assert_is_evenly_compressed(problem, last_of(problem.sweep("d", [0.05])))
    problem.set(d=0.0)
    assert_is_evenly_compressed(problem, last_of(problem.evolve(0, [0, 0.05], dt=0.01)))


def narrow(limit):
    """u = load, but the equations have no meaning further than this from the last answer."""

    def residual(v, w):
        load = np.sum(w.load) + w.t
        return (w.u - load) * v * np.where(abs(load - w.last) > limit, np.nan, 1)

    form = fem.WeakForm(
        element=skfem.ElementTriP1(),
        residual=residual,
        parameters={"load": 0.0},
        history={"last": 0.0, "steps": 0},
        update=lambda w: {"last": w.u, "steps": w.steps + 1},
    )
    return fem.Problem(form, fem.unit_square(2))


@both_methods
@pytest.mark.parametrize("values", [[1, 3, 3, -1], [(0, 0), (1, 2)]])
@pytest.mark.mpi
def test_a_sweep_yields_only_what_was_asked(values, method):
    problem = narrow(0.3)
    for asked, (value, u) in zip(values, problem.sweep("load", values, method), strict=True):
        assert value is asked
        assert problem.integrate(lambda w: w.u, u) == pytest.approx(np.sum(asked))


@both_methods
def test_time_steps_are_cut_and_grow_back(method):
    problem = narrow(0.3)
    times = [t for t, _ in problem.evolve(0, [0, 1, 2], method, dt=1)]
    assert (times, problem.integrate(lambda w: w.last, problem.vector())) == (
        [0, 1, 2],
        pytest.approx(2),
    )
    form = fem.WeakForm(
        element=skfem.ElementTriP1(),
        residual=lambda v, w: (w.u_t - 1) * v * (np.nan if w.t < 1.1 and w.dt > 0.01 else 1),
        history={"steps": 0},
        update=lambda w: {"steps": w.steps + (w.t > 10.01)},
    )
    problem = fem.Problem(form, fem.unit_square(2))
    u = last_of(problem.evolve(0, [0, 20], method, dt=1))
    assert problem.integrate(lambda w: w.steps, u) == pytest.approx(10.5, abs=0.6)


@pytest.mark.mpi
def test_progress_is_cleared_before_the_users_own_lines(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SILENT_SECONDS", 0)
    problem = narrow(9)
    list(problem.sweep("load", [1]))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(_progress, "_reaches_a_terminal", lambda: True)
    for run in (
        problem.sweep("load", [2]),
        problem.evolve(2, [0, 1], dt=1),
        problem.follow("load", 2, 3),
    ):
        shown = ""
        for _ in run:
            shown += capsys.readouterr().err
            assert not shown or shown.endswith("\r\033[K")
        assert "load = 2" in forms.everywhere(shown) or "t = 0 of 1" in forms.everywhere(shown)


def membrane(scale=1.0, **pde):
    """−u'' = −8 with u = 0 at the ends. It rests on u = −1/4 for 1/4 < x < 3/4."""
    pde = {"load": -8 * scale, "dirichlet": {"left": 0, "right": 0}} | pde
    return fem.Problem(fem.PDE(**pde), fem.distribute(forms.box(skfem.MeshQuad1, 8)))


def assert_rests(problem, u, scale=1.0):
    x = np.linspace(0, 1, 9)
    expected = 4 * np.maximum(abs(x - 0.5) - 0.25, 0) ** 2 - 0.25
    np.testing.assert_allclose(problem.probe(u, [x, x]), scale * expected, atol=1e-7 * abs(scale))


real_only = pytest.mark.skipif(IS_COMPLEX, reason="PETSc's solvers for bounds are for real numbers")


@real_only
@pytest.mark.parametrize("method", [None, "newtonls", GARM])
@pytest.mark.parametrize("scale", [1, -1e-12, 1e9])
@pytest.mark.mpi
def test_an_obstacle_in_any_units(method, scale):
    problem = membrane(scale)
    bounds = (-scale / 4, None) if scale > 0 else (None, lambda x: -scale / 4)
    assert_rests(problem, problem.solve(method, bounds=bounds), scale)


@real_only
@both_methods
def test_bounds_that_name_a_parameter_or_the_time(method):
    problem = membrane(parameters={"floor": 0.0})
    bounds = lambda x, floor, t: floor - min(t, 1) / 4, None
    assert_rests(problem, last_of(problem.sweep("floor", [-2, 0, -0.25], method, bounds=bounds)))
    problem.set(floor=0.0)
    for t, u in problem.evolve(0, [0, 0.5, 9], method, dt=0.25, bounds=bounds):
        assert u.min()[1] == -min(t, 1) / 4
    assert_rests(problem, u)


@real_only
@pytest.mark.mpi
def test_a_vector_as_a_bound_is_read_at_each_step():
    problem = membrane(load=lambda x, heat: heat, parameters={"heat": 0.0})
    highest = problem.vector()
    for heat, u in problem.sweep("heat", [1, 8, 2], bounds=(highest, None)):
        u.copy(highest)
        assert u.max()[1] == pytest.approx(1 if heat > 1 else 1 / 8)


@real_only
@both_methods
@pytest.mark.mpi
def test_a_wall_that_moves_in_inverts_no_cell(method):
    problem = block(neo_hooke, dirichlet={"left": (0, None), "bottom": (None, 0)})
    wall = None, (lambda x, d: np.where(x[0] == 1, -d, np.inf), None)
    assert_is_evenly_compressed(
        problem, last_of(problem.sweep("d", [0, 0.05], method, bounds=wall))
    )


@real_only
def test_the_residual_is_never_called_outside_the_bounds():
    def residual(v, w):
        assert (w.u.real >= 1 - 1e-12).all() or w.u.dtype == complex
        return dot(grad(w.u), grad(v)) + (w.u - 2 * w.x[0] - 0.5) * 50 * v

    jacobian = lambda du, v, w: dot(grad(du), grad(v)) + 50 * du * v  # noqa: E731
    form = fem.WeakForm(element=skfem.ElementTriP1(), residual=residual, jacobian=jacobian)
    u = fem.Problem(form, fem.unit_square(8)).solve(bounds=(1, 2))
    assert (u.min()[1], u.max()[1]) == (1, 2)


@real_only
@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda p: p.solve(bounds=(1, 0)), ValueError, "crossed or NaN at 63 unknowns"),
        (
            lambda p: list(p.evolve(0, [0, 2], dt=0.5, bounds=(lambda x, t: t, 0.7))),
            ValueError,
            "crossed or NaN",
        ),
        (lambda p: p.solve(bounds=0), TypeError, "must be a pair"),
        (lambda p: p.solve("ngmres", bounds=(0, 1)), ValueError, "ngmres cannot keep bounds"),
        (lambda p: p.solve(ARDM(), bounds=(0, 1)), ValueError, "ARDM cannot keep bounds"),
        (lambda p: list(p.evolve(0, [0, 1], "qn", bounds=(0, 1))), ValueError, "qn cannot keep"),
    ],
)
@pytest.mark.mpi
def test_bad_bounds(call, error, message):
    with pytest.raises(error, match=message):
        call(membrane())


def test_an_element_with_bubbles_takes_no_bounds():
    form = fem.WeakForm(element=skfem.ElementTriMini(), residual=forms.scalar)
    with pytest.raises(ValueError, match="not all values at nodes"):
        fem.Problem(form, fem.unit_square(2)).solve(bounds=(0, None))
