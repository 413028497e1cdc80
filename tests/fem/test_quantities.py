"""Integrals, reactions, values at points and derived fields, against scikit-fem's own."""

import numpy as np
import pytest
import skfem
from skfem.helpers import div, dot, grad, sym_grad

import fem_problems as fem
import forms
from support import WORLD

pytestmark = pytest.mark.mpi
CASES = {
    "line": (forms.box(skfem.MeshLine1, 6), skfem.ElementLinePp(3)),
    "triangle": (forms.bent(forms.box(skfem.MeshTri1, 4)), skfem.ElementTriP3()),
    "curved triangle": (
        forms.bent(forms.box(skfem.MeshTri1), skfem.MeshTri2),
        skfem.ElementTriP2(),
    ),
    "curved quad": (forms.bent(forms.box(skfem.MeshQuad1), skfem.MeshQuad2), skfem.ElementQuad2()),
    "curved tetra": (forms.bent(forms.box(skfem.MeshTet1), skfem.MeshTet2), skfem.ElementTetP2()),
    "hexahedron": (forms.bent(forms.box(skfem.MeshHex1)), skfem.ElementHex1()),
}
each_case = pytest.mark.parametrize(("mesh", "element"), CASES.values(), ids=CASES)
SQUARE = forms.box(skfem.MeshQuad1, 4).with_defaults()
SOLID = skfem.ElementVector(skfem.ElementQuad2())


def wavy(x):
    return np.sin(x[0]) + x[-1] ** 2


def problem_and_field(mesh, element, given=wavy, **form):
    form = {"residual": forms.scalar, "dirichlet": {"left": 1}, "intorder": 4} | form
    problem = fem.Problem(fem.WeakForm(element=element, **form), fem.distribute(mesh))
    u = problem.interpolate(given)
    return problem, u, forms.everywhere(problem.gather(u))


@skfem.Functional
def energy(w):
    return w.k * dot(grad(w.u), grad(w.u)) + w.u * w.x[0] * w.h


@each_case
def test_integrals_are_scikit_fems(mesh, element):
    problem, u, values = problem_and_field(mesh, element, parameters={"k": 3.0})
    outflow = skfem.Functional(lambda w: w.u * w.n)
    for on, functional, basis in [
        (None, energy, skfem.Basis(mesh, element, intorder=4)),
        ("far", energy, skfem.Basis(mesh, element, intorder=4, elements="far")),
        ("right", outflow, skfem.FacetBasis(mesh, element, intorder=4, facets="right")),
    ]:
        expected = functional.assemble(basis, u=values, k=3.0)
        np.testing.assert_allclose(problem.integrate(functional, u, on), expected, atol=1e-12)


@pytest.mark.parametrize("mesh", [forms.box(skfem.MeshTri1, 12), CASES["curved triangle"][0]])
def test_a_pdes_integral_with_further_parameters(mesh):
    problem = fem.Problem(fem.PDE(load=1.0, parameters={"k": 3.0}), fem.distribute(mesh), 2)
    u = problem.solve()
    values = forms.everywhere(problem.gather(u))
    basis = skfem.Basis(mesh, skfem.ElementTriP2(), intorder=4 + 2 * (mesh.nelements < 20))
    assert problem.integrate(energy, u) == pytest.approx(energy.assemble(basis, u=values, k=3.0))
    assert problem.integrate(energy, u, k=u, intorder=9) == pytest.approx(
        energy.assemble(skfem.Basis(mesh, basis.elem, intorder=9), u=values, k=values)
    )
    assert problem.get("k") == 3
    assert problem.integrate(lambda w: 1, u) == pytest.approx(basis.dx.sum())


def test_an_integrand_that_is_only_rounding():
    def noise(w):
        return w.u * (1 + 1e-15 * (w.u.shape[0] > 1)) - w.u

    problem, u, _ = problem_and_field(SQUARE, skfem.ElementQuad2())
    assert problem.integrate(noise, u) == pytest.approx(0, abs=1e-14)


@each_case
def test_a_reaction_is_the_residual_of_the_fixed_rows(mesh, element):
    problem, u, values = problem_and_field(mesh, element)
    basis = skfem.Basis(mesh, element, intorder=4)
    expected = forms.scalar.assemble(basis, u=values)[basis.get_dofs("left")].sum()
    np.testing.assert_allclose(problem.reaction(u, "left"), [expected], rtol=1e-10)


@pytest.mark.parametrize("element", [SOLID, skfem.ElementVector(skfem.ElementQuadP(3))])
def test_reactions_balance_the_loads_and_a_corner_counts_once(element):
    form = fem.WeakForm(
        element=element,
        residual=lambda v, w: (sym_grad(w.u) * grad(v)).sum(axis=(0, 1)) - 2 * v[0] - 3 * v[1],
        dirichlet={"left": (0, None), "bottom": (None, 0)},
        point_loads={(0.3, 0.7): (0.5, None), (0, 0.5): (0.25, 0)},
    )
    problem = fem.Problem(form, fem.distribute(SQUARE))
    u = problem.solve()
    np.testing.assert_allclose(problem.reaction(u, "left"), [-2.75, 0], atol=1e-10)
    np.testing.assert_allclose(problem.reaction(u, "bottom"), [0, -3], atol=1e-10)
    np.testing.assert_allclose(problem.reaction(u, "boundary"), [-2.75, -3], atol=1e-10)


@pytest.mark.parametrize("words", ["", "-ts_type beuler"])
def test_a_reaction_in_a_time_step_includes_what_is_stored(words, options):
    options.insertString(words)
    pde = fem.PDE(capacity=3, load=1.0, dirichlet={"left": lambda x, t: 2 * t})
    problem = fem.Problem(pde, fem.unit_square(4), 2)
    for _, u in list(problem.evolve(0, [0, 0.1, 0.2], dt=0.05))[1:]:
        stored = problem.integrate(lambda w: 3 * w.u_t, u)
        assert stored > 1
        assert problem.reaction(u, "left")[0] + 1 == pytest.approx(stored, rel=1e-6)


@each_case
def test_probes_anywhere_in_the_cells(mesh, element):
    problem, u, values = problem_and_field(mesh, element)
    corners = mesh.elem.refdom.p
    inside = corners @ np.random.default_rng(0).dirichlet(np.ones(corners.shape[1]), 3).T
    points = np.hstack([corners, inside])
    basis = skfem.Basis(mesh, element, quadrature=(points, np.ones(points.shape[1])))
    places = np.reshape(basis.global_coordinates(), (len(points), -1))
    found = problem.probe(u, places if WORLD.rank == 0 else None)
    np.testing.assert_allclose(found, np.ravel(basis.interpolate(values)), atol=1e-10)


def test_probes_of_several_fields_and_of_a_jump():
    element = SOLID * skfem.ElementQuad0()
    given = (lambda x: x * x, lambda x: x[0] + 10 * x[1])
    problem, u, _ = problem_and_field(SQUARE, element, given, residual=forms.flow, dirichlet={})
    found = problem.probe(u, [[0.3, 0.5], [0.1, 0.5]])
    # The second point is between four cells, of which the lowest in number holds.
    np.testing.assert_allclose(found, [[0.09, 0.25], [0.01, 0.25], [1.625, 4.125]])
    assert problem.probe(u, np.empty((2, 0))).shape == (3, 0)


def test_a_point_of_a_curved_wall_is_in_the_mesh():
    mesh = skfem.MeshTri2.init_circle(3)
    problem, u, _ = problem_and_field(mesh, skfem.ElementTriP2(), lambda x: x[0], dirichlet={})
    angles = np.linspace(0, 6, 50)
    found = problem.probe(u, [np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(found, np.cos(angles), atol=1e-10)


def test_derived_fields(tmp_path):
    meshio, path = pytest.importorskip("meshio"), WORLD.bcast(tmp_path) / "a.vtu"
    form = {"residual": forms.solid, "dirichlet": {}, "parameters": {"k": {"near": 1, "far": 5}}}
    problem, u, _ = problem_and_field(SQUARE, SOLID, lambda x: x * x, **form)
    fields = {"stress": lambda w: w.k * grad(w.u), "div": skfem.Functional(lambda w: div(w.u) ** 2)}
    problem.write(path, u, fields=fields)
    result = meshio.read(path)
    x, y, _ = result.points.T
    np.testing.assert_allclose(result.point_data["div"], (2 * x + 2 * y) ** 2, atol=1e-8)
    corners = result.cells[0].data
    k = np.where(x[corners].mean(axis=1, keepdims=True) < 0.5, 1, 5)
    stress = result.point_data["stress"][corners]
    np.testing.assert_allclose(
        stress[..., [0, 4]].T, 2 * k.T * [x[corners].T, y[corners].T], 0, 1e-8
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda p, u: p.probe(u, [[0.5, 2], [0.5, 0.5]]), ValueError, r"\(2.0, 0.5\) is outside"),
        (lambda p, u: p.probe(u, np.zeros((3, 2))), ValueError, r"shape \(2, count\)"),
        (lambda p, u: p.probe(u, [np.nan, 0]), ValueError, "NaN"),
        (lambda p, u: p.reaction(u, "right"), ValueError, "no Dirichlet value is fixed on 'right'"),
        (
            lambda p, u: p.integrate(energy, u, "up"),
            ValueError,
            "no boundary 'up'.*subdomains near",
        ),
        (lambda p, u: p.integrate(lambda w: w.u - w.u.mean(), u), ValueError, "on the others"),
        (lambda p, u: p.integrate(forms.scalar, u), TypeError, "must be a Functional"),
        (lambda p, u: p.integrate(lambda w: None, u), ValueError, "must give real numbers"),
        (lambda p, u: p.integrate(lambda w: np.ones(7), u), ValueError, r"\(cells, points\)"),
        (
            lambda p, u: p.write("a.vtu", u, fields={"u": lambda w: 1}),
            ValueError,
            "name of its own",
        ),
    ],
)
def test_bad_requests(call, error, message):
    problem, u, _ = problem_and_field(SQUARE, skfem.ElementQuad1())
    with pytest.raises(error, match=message):
        call(problem, u)
