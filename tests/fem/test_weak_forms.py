"""`WeakForm` against scikit-fem's own assembly of the same forms on the whole mesh."""

import numpy as np
import pytest
import skfem
from skfem import ElementVector as Vector
from skfem.helpers import dot, grad

import fem_problems as fem
import forms
from fem_problems._assembly import regions
from fem_problems._assembly.integrands import ByBasisFunction, ByPoint
from forms import bent, box, everywhere, residual_of
from support import WORLD

pytestmark = pytest.mark.mpi
LINE, TRI, QUAD, TET, HEX = (
    box(kind)
    for kind in (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshQuad1, skfem.MeshTet1, skfem.MeshHex1)
)
SCALAR = {"residual": forms.scalar, "boundary": {"right": forms.radiation}}
SOLID = {"residual": forms.solid}
FLOW = {"residual": forms.flow, "intorder": 5}
CASES = {
    "line P2": (bent(LINE), skfem.ElementLineP2(), SCALAR),
    "line P5": (LINE, skfem.ElementLinePp(5), {"residual": forms.scalar}),
    "triangle P1": (bent(TRI), skfem.ElementTriP1(), SCALAR),
    "triangle P4": (bent(TRI), skfem.ElementTriP4(), SCALAR),
    "curved triangle P3": (bent(TRI, skfem.MeshTri2), skfem.ElementTriP3(), SCALAR),
    "Crouzeix-Raviart": (TRI, skfem.ElementTriCR(), SCALAR),
    "quad Q2": (bent(QUAD), skfem.ElementQuad2(), SCALAR),
    "quad Q4": (bent(QUAD), skfem.ElementQuadP(4), SCALAR | {"intorder": 9}),
    "curved serendipity": (bent(QUAD, skfem.MeshQuad2), skfem.ElementQuadS2(), SCALAR),
    "tetra P2": (bent(TET), skfem.ElementTetP2(), SCALAR),
    "curved tetra": (bent(TET, skfem.MeshTet2), skfem.ElementTetP2(), SCALAR),
    "hexahedron Q1": (bent(HEX), skfem.ElementHex1(), SCALAR),
    "curved hexahedron": (
        bent(HEX, skfem.MeshHex2),
        skfem.ElementHex2(),
        {"residual": forms.scalar, "intorder": 4},
    ),
    "solid, 2D": (bent(QUAD), Vector(skfem.ElementQuad2()), SOLID),
    "solid, 3D": (bent(TET), Vector(skfem.ElementTetP2()), SOLID),
    "Taylor-Hood": (bent(TRI), Vector(skfem.ElementTriP2()) * skfem.ElementTriP1(), FLOW),
    "Taylor-Hood, 3D": (TET, Vector(skfem.ElementTetP2()) * skfem.ElementTetP1(), FLOW),
    "mini": (TRI, Vector(skfem.ElementTriMini()) * skfem.ElementTriP1(), FLOW),
    "Q2-Q0": (QUAD, Vector(skfem.ElementQuad2()) * skfem.ElementQuad0(), FLOW),
    "discontinuous pressure": (
        TRI,
        Vector(skfem.ElementTriP3()) * skfem.ElementDG(skfem.ElementTriP1()),
        FLOW,
    ),
}


def random_state(problem):
    u = problem.vector()
    u.array[:] = np.random.default_rng(WORLD.rank).uniform(-1, 1, u.getLocalSize())
    return u, everywhere(problem.gather(u))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-11 * abs(expected).max())


def ways(problem):
    found = [way for term in problem._assembler._terms for way in term._ways.values()]
    return set(WORLD.allreduce(found))


@pytest.mark.parametrize("name", CASES)
def test_residual_is_scikit_fems_and_the_jacobian_its_derivative(name, monkeypatch):
    monkeypatch.setattr(regions, "_VALUES_IN_A_PATCH", 1000)
    mesh, element, terms = CASES[name]
    form = fem.WeakForm(element=element, dirichlet={"left": 0.5}, **terms)
    problem = fem.Problem(form, fem.distribute(None if WORLD.rank else mesh))
    (u, values), free = random_state(problem), forms.positions_in_serial(problem)
    basis = skfem.Basis(mesh, element, intorder=form.intorder)
    expected = form.residual.assemble(basis, u=basis.interpolate(values))
    for side, term in form.boundary.items():
        facets = basis.boundary(side, intorder=form.intorder)
        expected += term.assemble(facets, u=facets.interpolate(values))
    assert_close(residual_of(problem, u), expected[free])
    assert ways(problem) == {ByPoint}
    forms.assert_jacobian_is_the_derivative(problem, u)
    places, is_nodal = everywhere(problem.coordinates()), np.isfinite(basis.doflocs).all(axis=0)
    np.testing.assert_allclose(places[:, is_nodal], basis.doflocs[:, is_nodal], atol=1e-14)
    if name != "curved hexahedron":  # whose facets' edges scikit-fem does not know
        assert sorted(free) == sorted(basis.complement_dofs(basis.get_dofs("left")))


@pytest.mark.parametrize(
    ("conductivity", "way"),
    [
        (lambda w: 1 + abs(w.u), ByPoint),
        (lambda w: 1 + (w.u**2).mean(axis=1, keepdims=True), ByBasisFunction),
        (lambda w: 1 + (w.u**2)[:, :1], ByBasisFunction),
        (lambda w: 1 + (w.x[0].mean(axis=1)[:, None] > 0.8), ByBasisFunction),
    ],
    ids=["kink", "cell average", "first point", "centroid"],
)
def test_forms_that_are_not_analytic_or_not_pointwise(conductivity, way):
    residual = skfem.LinearForm(lambda v, w: conductivity(w) * dot(grad(w.u), grad(v)) - v)
    form = fem.WeakForm(element=skfem.ElementTriP2(), residual=residual, dirichlet={"left": 0})
    problem, basis = fem.Problem(form, fem.distribute(TRI)), skfem.Basis(TRI, form.element)
    residual_of(problem, problem.vector())  # u = 0 must not hide what the form does
    (u, values), free = random_state(problem), forms.positions_in_serial(problem)
    assert_close(residual_of(problem, u), residual.assemble(basis, u=values)[free])
    assert way in ways(problem)
    assert way is ByBasisFunction or len(ways(problem)) == 1
    forms.assert_jacobian_is_the_derivative(problem, u)


@pytest.mark.parametrize("average", [False, True])
def test_the_users_jacobian_is_used(average):
    @skfem.BilinearForm
    def jacobian(du, v, w):
        return (w.u.mean(axis=1)[:, None] if average else w.u) * grad(du)[0] * v + 3 * du * v

    element, mesh = skfem.ElementQuad2(), bent(QUAD)
    form = fem.WeakForm(element=element, residual=forms.scalar, jacobian=jacobian)
    problem = fem.Problem(form, fem.distribute(mesh))
    (u, values), free = random_state(problem), forms.positions_in_serial(problem)
    problem.jacobian(u, matrix := problem.matrix())
    expected = jacobian.assemble(skfem.Basis(mesh, element), u=values).toarray()[np.ix_(free, free)]
    mine = slice(*u.getOwnershipRange())
    np.testing.assert_allclose(matrix[mine, :], expected[mine], atol=1e-13)


def test_subdomains_inner_boundaries_and_every_kind_of_parameter():
    @skfem.LinearForm
    def term(v, w):
        return (w.k * w.scale * w.u + w.wave + dot(grad(w.old), w.x) + w.cellwise + w.t) * v

    @skfem.LinearForm
    def seam(v, w):
        return w.k * dot(grad(w.u), w.n) * (v + w.old * grad(v)[1])

    mesh, element = box(skfem.MeshTri1, 4), skfem.ElementTriP2()
    middle = mesh.facets_satisfying(lambda x: x[0] == 0.5, normal=np.array([-1, 0]))
    mesh = mesh.with_boundaries({"middle": middle})
    basis, random = skfem.Basis(mesh, element), np.random.default_rng(0)
    old, cellwise = random.random(basis.N), random.random(mesh.nelements)
    parameters = {
        "k": {"near": 2.0, "far": lambda x: 3 + x[1]},
        "scale": 1.0,
        "wave": lambda x, scale: np.sin(scale * x[0]),
        "old": None if WORLD.rank else old,
        "cellwise": (skfem.ElementTriP0(), None if WORLD.rank else cellwise),
    }
    form = fem.WeakForm(
        element=element,
        residual=forms.scalar,
        subdomains={"far": term},
        boundary={"middle": seam},
        parameters=parameters,
    )
    problem = fem.Problem(form, fem.distribute(mesh))
    (u, values), free = random_state(problem), forms.positions_in_serial(problem)
    far, facets = basis.with_elements("far"), basis.boundary("middle")
    for scale, t in [(1.0, 0.0), (2.0, 0.5)]:
        if t:
            problem.set(scale=scale, t=t, old=u)
            old = values
        x, constants = far.global_coordinates(), far.with_element(skfem.ElementTriP0())
        fields = {"wave": np.sin(scale * x[0]), "cellwise": constants.interpolate(cellwise)}
        expected = forms.scalar.assemble(basis, u=values)
        expected += term.assemble(far, u=values, old=old, k=3 + x[1], scale=scale, t=t, **fields)
        expected += seam.assemble(facets, u=values, old=old, k=3 + facets.global_coordinates()[1])
        assert_close(residual_of(problem, u), expected[free])
    forms.assert_jacobian_is_the_derivative(problem, u)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2, {"u^1^1": 2, "u^2^1": 2, "u^2": 2}),
        ((0, None), {"u^1^1": 0, "u^2^1": 0}),
        ([(None, 3), 4], {"u^2^1": 3, "u^2": 4}),
        ({"u^1": 1, "u^2^1": 5}, {"u^1^1": 1, "u^2^1": 5}),
        (lambda x: (np.array([0 * x[0], 1 + x[0]]), None), {"u^1^1": 0, "u^2^1": 2}),
        (([lambda x, speed: speed * x[0], None], None), {"u^1^1": 7}),
    ],
)
def test_dirichlet_values_by_component(value, expected):
    mesh, element, terms = TRI, *CASES["Taylor-Hood"][1:]
    form = fem.WeakForm(
        element=element, dirichlet={"right": value}, parameters={"speed": 7}, **terms
    )
    problem = fem.Problem(form, fem.distribute(mesh))
    basis = skfem.Basis(mesh, element)
    values = basis.ones() * -1
    for name, number in expected.items():
        values[basis.get_dofs("right").all(name)] = number
    np.testing.assert_array_equal(everywhere(problem.gather(problem.interpolate(-1))), values)


def test_more_ranks_than_cells():
    mesh = skfem.MeshLine(np.array([0, 1.0])).with_boundaries({"left": lambda x: x[0] == 0})
    residual = skfem.LinearForm(lambda v, w: dot(grad(w.u), grad(v)) - 2 * v)
    form = fem.WeakForm(element=skfem.ElementLineP2(), residual=residual, dirichlet={"left": 1})
    problem = fem.Problem(form, fem.distribute(mesh))
    values = problem.gather(problem.solve("garm"))
    assert (values is None) == (WORLD.rank > 0)
    np.testing.assert_allclose(everywhere(values), [1, 2, 1.75])


def fails_at_the_right(v, w):
    if (w.x[0] > 0.9).any():
        raise ArithmeticError("no such material")
    return w.u * v


WHOLE_MESH_DATA = np.ones((128, 1))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"residual": fails_at_the_right}, ArithmeticError, "no such material"),
        ({"residual": lambda v, w: grad(v)}, ValueError, "one value at each quadrature point"),
        ({"residual": lambda v, w: None}, ValueError, "gives nothing"),
        ({"residual": lambda v, w: 1j * v}, ValueError, "complex values"),
        ({"residual": lambda v, w: w.k * v}, AttributeError, "w has no 'k'"),
        ({"residual": lambda v, w: WHOLE_MESH_DATA * v}, ValueError, "among the parameters"),
        ({"residual": lambda v, w: w.u * v - 1}, ValueError, "term without the test function"),
        ({"residual": lambda v, w: np.ptp(w.x[0]) * v}, ValueError, "in one cell on the others"),
        ({"residual": lambda v, w: dot(grad(w.u), grad(v)) - v}, RuntimeError, "not converge"),
        ({"dirichlet": {("left", "right"): 0}}, ValueError, "neither one boundary's name"),
        ({"residual": forms.flow}, TypeError, "must take 2 arguments"),
        ({"residual": skfem.BilinearForm(lambda u, v, w: u * v)}, TypeError, "not a BilinearForm"),
        ({"residual": None}, ValueError, "no residual"),
        ({"jacobian": lambda du, v, w: grad(du)}, ValueError, "the Jacobian of the residual must"),
        ({"boundary": {"inlet": forms.radiation}}, ValueError, "no boundary 'inlet'; it has left"),
        ({"subdomains": {"steel": forms.scalar}}, ValueError, "no subdomain 'steel'; it has near"),
        ({"dirichlet": {"inlet": 0}}, ValueError, "no boundary 'inlet'"),
        ({"dirichlet": {"right": (0, 1)}}, ValueError, "value on 'right': .* shape"),
        ({"dirichlet": {"right": lambda x: x}}, ValueError, "value on 'right': .* shape"),
        ({"dirichlet": {(0.3, 0.3): 0}}, ValueError, "no vertex at"),
        ({"parameters": {"k": {"near": 1}}}, ValueError, "k has no value in 64 cells"),
        ({"parameters": {"k": np.ones(5)}}, ValueError, "takes 81 real values"),
        ({"parameters": {"x": 1}}, ValueError, "cannot be called 'x'"),
        ({"element": skfem.ElementQuad1()}, ValueError, "ElementQuad1 is not for this mesh's"),
        ({"element": skfem.ElementTriRT1()}, ValueError, "ElementTriRT1 is not supported"),
        ({"element": skfem.ElementTriMorley()}, ValueError, "ElementTriMorley is not supported"),
    ],
)
def test_bad_forms_raise_on_every_rank(changes, error, message):
    settings = {"element": skfem.ElementTriP1(), "residual": forms.scalar} | changes
    mesh = fem.distribute(box(skfem.MeshTri1, 8))
    with pytest.raises(error, match=message):
        fem.Problem(fem.WeakForm(**settings), mesh).solve()


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (skfem.MeshTri1DG.init_tensor(*[np.linspace(0, 1, 4)] * 2, periodic=[0]), "MeshTri1DG"),
        (skfem.MeshTri().refined().oriented(), "ElementTriP3 is not continuous"),
    ],
)
def test_meshes_that_would_give_wrong_answers_are_refused(mesh, message):
    with pytest.raises(ValueError, match=message):
        fem.Problem(fem.poisson(), fem.distribute(mesh), 3)
