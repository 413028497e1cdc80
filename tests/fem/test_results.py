"""What a vector remembers, and vectors of one problem in another."""

import weakref

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import bars
import fem_problems as fem
import forms

pytestmark = pytest.mark.mpi
P1, P2 = skfem.ElementTriP1(), skfem.ElementTriP2()


def driven(mesh, side, element=P1, **parameters):
    form = fem.WeakForm(
        element=element,
        residual=lambda v, w: w.u_t * v + dot(grad(w.u), grad(v)) - (w.heat + w.t) * v,
        dirichlet={side: lambda x, d: d},
        parameters={"heat": 1.0, "d": 0.0} | parameters,
    )
    return fem.Problem(form, mesh)


def values(problem, u):
    return forms.everywhere(problem.gather(u))


def test_results_keep_their_dirichlet_values_and_parameters():
    problem = driven(fem.unit_square(4), "left")
    kept = [u.copy() for _, u in problem.sweep("d", [1, 2, 3])]
    problem.set(heat=7.0, d=9.0)
    for d, u in enumerate(kept, 1):
        assert values(problem, u).min() == d
        assert problem.probe(u, [0, 0.4]) == pytest.approx([d])
        assert problem.reaction(u, "left") == pytest.approx([-1])
        assert problem.integrate(lambda w: w.heat * w.d, u) == pytest.approx(d)
    assert (problem.get("heat"), problem.get("d")) == (7, 9)
    kept[0].scale(-1)
    assert values(problem, kept[0]).max() == 9


def test_results_keep_their_time():
    pde = fem.PDE(load=1.0, dirichlet={"boundary": lambda x, t: t}, exact=lambda x, t: t)
    problem = fem.Problem(pde, fem.unit_square(3))
    for t, u in list(problem.evolve(0, [0, 1, 2], dt=0.5)):
        np.testing.assert_allclose(values(problem, u), t, atol=1e-8)
        assert problem.error(u) < 1e-8


@pytest.mark.parametrize("own_time", [None, 3.0])
def test_a_steady_solve_has_the_users_time_and_not_the_last_steps(own_time):
    problem = driven(fem.unit_square(3), "left")
    if own_time:
        problem.set(t=own_time)
    list(problem.evolve(0, [0, 1], dt=0.5))
    assert problem.get("t") == 1
    assert problem.reaction(problem.solve(), "left") == pytest.approx([-1 - (own_time or 0)])
    list(problem.evolve(0, [0, 1], dt=0.5))
    ((_, u),) = problem.sweep("heat", [2])
    assert problem.reaction(u, "left") == pytest.approx([-2 - (own_time or 0)])


@pytest.mark.parametrize("element", [P1, P2])
@pytest.mark.parametrize("shares_the_mesh", [True, False])
def test_a_vector_of_another_problem_on_an_equal_mesh(element, shares_the_mesh):
    mesh = fem.unit_square(4)
    source = driven(mesh, "left", element, d=2.0)
    target = driven(mesh if shares_the_mesh else fem.unit_square(4), "right")
    heat = source.solve()
    source.set(d=5.0)
    target.set(heat=(element, source.gather(heat)))
    expected = values(target, target.solve())
    target.set(heat=heat)
    np.testing.assert_allclose(values(target, target.solve()), expected)
    declared = driven(mesh, "right", heat=heat)
    np.testing.assert_allclose(values(declared, declared.solve(start=heat)), expected)
    corners = values(source, heat)[:25]
    np.testing.assert_allclose(values(target, heat), corners)
    inner = forms.everywhere(target.coordinates())[0] < 1
    np.testing.assert_allclose(values(target, target.interpolate(heat))[inner], corners[inner])


@pytest.mark.parametrize(
    "call",
    [
        lambda p, u: p.set(heat=u),
        lambda p, u: p.solve(start=u),
        lambda p, u: p.gather(u + u),
        lambda p, u: p.evolve(u, [0, 1]),
        lambda p, u: p.residual(u, p.vector()),
    ],
)
def test_a_vector_from_another_mesh_is_refused_though_its_size_matches(call):
    square = forms.box(skfem.MeshTri1, 4)
    own, other = (driven(fem.distribute(mesh), "left") for mesh in (square, forms.bent(square)))
    with pytest.raises(ValueError, match=r"another (mesh|problem)"):
        call(own, other.solve())


def test_results_that_are_dropped_free_their_history():
    problem, arrays = bars.plastic_bar(cells=3), []
    for _ in problem.sweep("d", np.linspace(0, 0.1, 12)):
        arrays.append(weakref.ref(problem._assembler.parameters.varying["plastic"].values))
    assert [array() for array in arrays[2:7]] == [None] * 5


def test_a_refused_change_changes_nothing():
    problem = driven(fem.unit_square(2), "left")
    with pytest.raises(TypeError, match="Dirichlet value on 'left'"):
        problem.set(heat=5.0, d="warm")
    assert (problem.get("heat"), problem.get("d")) == (1, 0)
