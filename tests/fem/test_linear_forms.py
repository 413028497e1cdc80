"""scikit-fem's usual way of writing a problem, against its own serial solve."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity

import fem_problems as fem
import forms
from support import WORLD

pytestmark = pytest.mark.mpi
MESH, P2 = forms.box(skfem.MeshTri1, 4), skfem.ElementTriP2()
BASIS = skfem.Basis(MESH, P2)
STIFFNESS, LOAD = laplace.assemble(BASIS), unit_load.assemble(BASIS)


def problem_of(**form):
    form = {"element": P2, "bilinear": laplace, "linear": unit_load} | form
    return fem.Problem(fem.WeakForm(**form), fem.distribute(MESH))


def assert_solves(problem, *system, method=None, **conditions):
    expected = skfem.solve(*skfem.condense(*system, **conditions))
    found = forms.everywhere(problem.gather(problem.solve(method)))
    np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())


X = BASIS.project(lambda x: np.sin(3 * x[1]) + x[0])
LEFT, FAR = BASIS.get_dofs("left"), BASIS.get_dofs(elements="far")


@pytest.mark.parametrize(
    ("dirichlet", "conditions"),
    [
        (BASIS.get_dofs(), {"D": BASIS.get_dofs()}),
        (LEFT.all(), {"D": LEFT}),
        ((LEFT, X), {"D": LEFT, "x": X}),
        ({"far": 2.0}, {"D": FAR, "x": 2 * BASIS.ones()}),
        ([("left", 2.0), (FAR, lambda x: 2.0)], {"D": np.r_[LEFT, FAR], "x": 2 * BASIS.ones()}),
    ],
    ids=["get_dofs", "indices", "with values", "subdomain", "pairs"],
)
def test_dirichlet_values(dirichlet, conditions):
    assert_solves(problem_of(dirichlet=dirichlet), STIFFNESS, LOAD, **conditions)


def test_listed_unknowns_under_multigrid(options):
    options["pc_type"] = "mg"
    assert_solves(problem_of(dirichlet=(LEFT, X)), STIFFNESS, LOAD, D=LEFT, x=X, method="GARM")


def test_forms_on_boundaries_and_subdomains_and_a_point_load():
    side, far = BASIS.boundary("right"), BASIS.with_elements("far")
    problem = problem_of(
        bilinear=[laplace, {"right": mass}],
        linear={"far": unit_load, "right": unit_load},
        point_loads={(0.3, 0.45): 2.0, (0.5, 0.5): lambda x, strength: strength},
        parameters={"strength": -1.0},
    )
    load = unit_load.assemble(far) + unit_load.assemble(side)
    load += 2 * BASIS.point_source(np.array([0.3, 0.45])) - BASIS.point_source(np.array([0.5, 0.5]))
    assert_solves(problem, STIFFNESS + mass.assemble(side), load, D=np.zeros(0, int))


def test_a_pde_has_point_loads_too():
    pde = fem.PDE(point_loads={(0.3, 0.45): 2.0}, dirichlet=LEFT)
    load = 2 * BASIS.point_source(np.array([0.3, 0.45]))
    assert_solves(fem.Problem(pde, fem.distribute(MESH), 2), STIFFNESS, load, D=LEFT)


def test_some_components_of_a_solid():
    basis = skfem.Basis(MESH, skfem.ElementVector(P2))
    held = np.r_[basis.get_dofs("left").all("u^1"), basis.get_dofs("right").all()]
    weight, stiffness = skfem.LinearForm(lambda v, w: v[1]), linear_elasticity(2.0, 1.0)
    problem = problem_of(element=basis.elem, bilinear=stiffness, linear=weight, dirichlet=held)
    assert_solves(problem, stiffness.assemble(basis), weight.assemble(basis), D=held)


def test_a_mass_form_gives_the_steps_of_a_serial_script(options):
    options["ts_type"] = "beuler"
    problem, matrix, u = problem_of(mass=mass, dirichlet=LEFT), mass.assemble(BASIS), X.copy()
    u[LEFT] = 0
    *_, (_, last) = problem.evolve(u, [0, 0.3], dt=0.1)
    for _ in range(3):
        u = skfem.solve(*skfem.condense(matrix + 0.1 * STIFFNESS, matrix @ u + 0.1 * LOAD, D=LEFT))
    np.testing.assert_allclose(forms.everywhere(problem.gather(last)), u, atol=1e-7)


@pytest.mark.parametrize(
    "k",
    [1 + BASIS.global_coordinates()[0] ** 2, BASIS.interpolate(2 + X), 1 + np.arange(32)[:, None]],
    ids=["array", "interpolated", "by cell"],
)
def test_values_at_quadrature_points_are_parameters(k):
    @skfem.BilinearForm
    def conduction(u, v, w):
        drift = dot(grad(w.k), grad(u)) * v if w.k.grad is not None else 0
        return w.k * dot(grad(u), grad(v)) + drift

    given = {"k": k if WORLD.rank == 0 else None}
    problem = problem_of(bilinear=conduction, dirichlet=LEFT, parameters=given)
    assert_solves(problem, conduction.assemble(BASIS, k=k), LOAD, D=LEFT)
    np.testing.assert_array_equal(forms.everywhere(problem.get("k")), k * np.ones(BASIS.dx.shape))


OTHER = skfem.Basis(MESH, skfem.ElementTriP1())


@pytest.mark.parametrize(
    ("form", "error", "message"),
    [
        ({"bilinear": unit_load}, TypeError, "bilinear form must be a BilinearForm"),
        ({"bilinear": None}, ValueError, "no residual, and no bilinear form"),
        ({"bilinear": None, "residual": laplace}, TypeError, r"WeakForm\(bilinear="),
        ({"linear": forms.scalar}, AttributeError, "w has no 'u'"),
        ({"dirichlet": OTHER.get_dofs()}, ValueError, "another mesh or element"),
        ({"dirichlet": np.array([BASIS.N])}, ValueError, "indices from 0 to 80"),
        ({"dirichlet": "left"}, TypeError, "dirichlet must be a dictionary"),
        ({"point_loads": {(2, 2): 1}}, ValueError, "outside the mesh"),
        ({"point_loads": {"left": 1}}, ValueError, "2 coordinates each"),
        ({"parameters": {"k": OTHER.interpolate(OTHER.ones())}}, ValueError, r"= \(32, 6\)"),
    ],
)
def test_bad_input(form, error, message):
    with pytest.raises(error, match=message):
        problem_of(**{"dirichlet": LEFT} | form).solve()
