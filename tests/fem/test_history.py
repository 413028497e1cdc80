"""Values at the quadrature points, which move on only with an accepted step."""

import numpy as np
import pytest
import skfem
from skfem.helpers import grad

import bars
import fem_problems as fem
import forms
from support import WORLD

CYCLE = [0.005, 0.03, 0.02, -0.03, 0.0]
both_kinds = pytest.mark.parametrize("kind", ["form", "PDE"])


@both_kinds
@pytest.mark.parametrize("method", ["GARM", "newtonls"])
def test_a_cycle_of_loads(kind, method):
    problem = bars.plastic_bar(kind)
    results = [u for _, u in problem.sweep("d", CYCLE, method)]
    for u, force in zip(results, bars.forces(CYCLE), strict=True):
        assert problem.reaction(u, "right") == pytest.approx([force])
        assert problem.integrate(bars.stress, u) == pytest.approx(force)
        assert problem.integrate(bars.stress, u, on="right") == pytest.approx(force)


@pytest.mark.mpi
def test_solves_go_on_from_the_last_and_may_leave_the_history():
    problem = bars.plastic_bar()
    for d, force in zip(CYCLE, bars.forces(CYCLE), strict=True):
        problem.set(d=0.5)
        problem.solve(update_history=False)
        problem.set(d=d)
        assert problem.reaction(problem.solve(), "right") == pytest.approx([force])
    plastic = forms.everywhere(problem.get("plastic"))
    np.testing.assert_allclose(plastic, np.full((288, 3), -force / bars.MODULUS))


@pytest.mark.mpi
@both_kinds
def test_time_steps_with_no_rate(kind):
    problem = bars.plastic_bar(
        kind, dirichlet={"left": 0, "right": lambda x, t: np.interp(t, range(6), [0, *CYCLE])}
    )
    results = list(problem.evolve(0, range(6), dt=0.5))[1:]
    found = [problem.reaction(u, "right")[0] for _, u in results]
    assert found == pytest.approx(bars.forces(CYCLE))
    with pytest.raises(ValueError, match="evolve needs a dt"):
        list(problem.evolve(0, [0, 1]))


def clock(**form):
    """u' = f(u, t), with a history that sums the steps and counts them."""
    form = fem.WeakForm(
        element=skfem.ElementTriP1(),
        history={"age": 0.0, "area": 0.0, "last": 0.0},
        update=lambda w: {
            "age": w.age + w.dt,
            "area": w.area + w.dt * (w.u + w.last) / 2,
            "last": w.u,
        },
        **form,
    )
    return fem.Problem(form, fem.unit_square(2))


@pytest.mark.parametrize("words", ["", "-ts_type beuler", "-ts_type arkimex"])
@pytest.mark.parametrize("dt", [None, 0.25])
def test_each_accepted_time_step_counts_once(dt, words, options):
    options.insertString(words)

    def residual(v, w):  # a step longer than 0.1 fails
        return (w.u_t - 1) * v * (np.nan if w.dt > 0.1 else 1)

    problem = clock(residual=residual)
    for t, u in problem.evolve(0, [0, 0.5, 1], dt=dt):
        assert problem.integrate(lambda w: w.age, u) == pytest.approx(t)
        assert problem.integrate(lambda w: w.area, u) == pytest.approx(t**2 / 2)


def test_a_failed_sweep_leaves_the_history_of_the_last_result():
    def residual(v, w):
        return (
            bars.stress(w) * grad(v)[0] * (np.nan if w.d > 0.04 else 1) + grad(w.u)[1] * grad(v)[1]
        )

    problem = bars.plastic_bar(residual=residual, cells=3)
    with pytest.raises(RuntimeError, match=r"at d = 0.1: .*Shorter steps reached d = 0.04$"):
        list(problem.sweep("d", [0.02, 0.1]))
    assert problem.get("d") == 0.02
    problem.set(d=0.0)
    assert problem.reaction(problem.solve(), "right") == pytest.approx(bars.forces([0.02, 0])[1:])


@pytest.mark.mpi
def test_tensors_and_first_values_of_any_kind(tmp_path):
    meshio, path = pytest.importorskip("meshio"), WORLD.bcast(tmp_path) / "a.vtu"
    history = {"plastic": lambda x: 0.001 * x[1], "tensor": np.eye(2)}
    problem = bars.plastic_bar(
        cells=4, history=history, update=lambda w: {"tensor": w.tensor * w.x[0]}
    )
    u = problem.solve()
    np.testing.assert_allclose(problem.integrate(lambda w: w.tensor, u), np.eye(2) / 2)
    problem.write(path, u, fields={"plastic": lambda w: w.plastic})
    result = meshio.read(path)
    np.testing.assert_allclose(
        result.point_data["plastic"], 0.001 * result.points[:, 1], atol=1e-15
    )
    tensor = problem.get("tensor")
    problem.set(tensor=None if tensor is None else 4 * tensor)
    np.testing.assert_allclose(
        problem.integrate(lambda w: w.tensor, problem.vector()), 2 * np.eye(2)
    )


def on_the_right(w):
    return {"plastic": np.where(w.x[0] > 0.9, np.nan, 0)}


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"update": None}, ValueError, "history and update go together"),
        ({"update": lambda w: w.u}, TypeError, "must give a dictionary"),
        ({"update": lambda w: {"plstic": 0}}, ValueError, "'plstic', and the history has only"),
        ({"update": on_the_right}, ValueError, "NaN or infinity in 'plastic'"),
        ({"history": {"d": 0}}, ValueError, "both a parameter and in the history"),
        ({"history": {"plastic": np.zeros((288, 4))}}, ValueError, r"= \(288, 3\)"),
    ],
)
@pytest.mark.mpi
@pytest.mark.parametrize("evolves", [False, True])
def test_bad_histories(changes, error, message, evolves):
    def run():
        problem = bars.plastic_bar(**changes)
        list(problem.evolve(0, [0, 0.01], dt=0.01)) if evolves else problem.solve()

    with pytest.raises(error, match=message):
        run()
