"""Solves on every shape of cell: orders of convergence, preconditioners for systems, and output."""

import runpy

import numpy as np
import pytest
import skfem
from mpi4py import MPI
from petsc4py import PETSc
from skfem import ElementVector as Vector
from skfem.helpers import ddot, div, dot, grad, sym_grad

import fem_problems as fem
import forms
from fem_problems._assembly import cells
from fem_problems._solving import coarse_solver, preconditioners
from forms import bent, box, everywhere
from petsc_descent import GARM
from petsc_descent._drivers.outcome import driver_of
from support import ROOT, WORLD

pytestmark = pytest.mark.mpi
LINE, TRI, QUAD, TET, HEX = KINDS = (
    skfem.MeshLine1, skfem.MeshTri1, skfem.MeshQuad1, skfem.MeshTet1, skfem.MeshHex1
)  # fmt: skip
CURVED = {TRI: skfem.MeshTri2, QUAD: skfem.MeshQuad2, TET: skfem.MeshTet2, HEX: skfem.MeshHex2}


def order_of(make, sizes):
    coarse, fine = (p.error(p.solve("garm", rtol=1e-12)) for p in map(make, sizes))
    return np.log(coarse / fine) / np.log(sizes[1] / sizes[0])


def wave(x):
    return np.sin(x.sum(axis=0))


@pytest.mark.parametrize(
    ("kind", "degree", "is_curved"),
    [(LINE, 1, 0), (LINE, 4, 0), (TRI, 3, 1), (QUAD, 1, 0), (QUAD, 3, 1), (TET, 2, 1), (HEX, 2, 0)],
)
def test_a_pde_converges_at_order_p_plus_one_on_any_cells(kind, degree, is_curved):
    pde = fem.PDE(
        source=lambda u, grad, x: len(x) * wave(x) + wave(x) ** 3 - u**3,
        dirichlet={"boundary": wave},
        exact=wave,
    )

    def make(n):
        mesh = bent(box(kind, n), CURVED[kind] if is_curved else None)
        return fem.Problem(pde, fem.distribute(mesh), degree)

    assert order_of(make, (3, 6)) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("fewest_alike", [2, 10**6], ids=["shared mapping", "own mappings"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_fast_path_is_the_same_problem_as_its_form(kind, fewest_alike, monkeypatch):
    monkeypatch.setattr(cells, "_FEWEST_ALIKE", fewest_alike)
    mesh, parameters = fem.distribute(box(kind)), {"k": {"near": 1, "far": 30}}
    pde = fem.PDE(
        flux=lambda u, grad, k, x: k * (1 + u**2 + x[0]) * grad,
        load={"far": lambda x, k: k * x[0]},
        robin={"right": lambda u, k: k - u**4},
        neumann={"left": 2},
        dirichlet={},
        parameters=parameters,
    )
    form = fem.WeakForm(
        element=mesh.shape.element(2),
        residual=lambda v, w: w.k * (1 + w.u**2 + w.x[0]) * dot(grad(w.u), grad(v)),
        subdomains={"far": lambda v, w: -w.k * w.x[0] * v},
        boundary={"right": lambda v, w: (w.u**4 - w.k) * v, "left": lambda v, w: -2 * v},
        parameters=parameters,
        intorder=4,
    )
    fast, general = fem.Problem(pde, mesh, 2), fem.Problem(form, mesh)
    u = fast.interpolate(wave)
    np.testing.assert_allclose(
        forms.residual_of(fast, u), forms.residual_of(general, u), atol=1e-12
    )
    forms.assert_jacobian_is_the_derivative(fast, u)


def test_a_curved_disc_gives_its_own_solution():
    def make(refinements):
        pde = fem.PDE(load=4, robin={"boundary": lambda u: -2 - u}, exact=lambda x: 1 - dot(x, x))
        return fem.Problem(pde, fem.distribute(skfem.MeshTri2.init_circle(refinements // 4)), 2)

    assert order_of(make, (8, 12)) * np.log2(12 / 8) > 3


def swirl(x):
    return np.array([np.sin(x[0]) * np.cos(x[1]), -np.cos(x[0]) * np.sin(x[1])])


@skfem.LinearForm
def navier_stokes(v, q, w):
    """Taylor and Green's vortex: its pressure balances the convection."""
    u, p = w.u
    convection = np.einsum("ij...,j...->i...", grad(u), u)
    return ddot(grad(u), grad(v)) + dot(convection - 2 * swirl(w.x), v) - p * div(v) - q * div(u)


def pressure(x):
    return (np.cos(2 * x[0]) + np.cos(2 * x[1])) / 4


def vortex(n, exact=(swirl, None), comm=MPI.COMM_WORLD):
    form = fem.WeakForm(
        element=Vector(skfem.ElementTriP2()) * skfem.ElementTriP1(),
        residual=navier_stokes,
        dirichlet={"boundary": (swirl, None), (0, 0): (None, pressure)},
        names=["u", "p"],
        exact=exact,
    )
    return fem.Problem(form, fem.unit_square(n, comm))


@pytest.mark.parametrize(("exact", "order"), [((swirl, None), 3), ((None, pressure), 2)])
def test_taylor_hood_converges_at_its_orders(exact, order):
    assert order_of(lambda n: vortex(n, exact), (6, 12)) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("method", ["garm", "newtonls"])
def test_any_number_of_ranks_gives_the_answer_of_one(method):
    shared, alone = vortex(5), vortex(5, comm=MPI.COMM_SELF)
    found, expected = (p.gather(p.solve(method, rtol=1e-12)) for p in (shared, alone))
    np.testing.assert_allclose(everywhere(found), expected, atol=1e-9)


def conduction(u, v):
    return (1 + u**2) * dot(grad(u), grad(v)) - 10 * v


@pytest.mark.parametrize("method", ["garm", "newtonls"])
def test_heavy_rows_do_not_end_a_solve_early(method):
    def largest(**terms):
        problem = fem.Problem(fem.WeakForm(**terms), fem.unit_square(6))
        return everywhere(problem.gather(problem.solve(method))).max()

    def two_fields(v, q, w):
        return 1e11 * (dot(grad(w.u[0]), grad(v)) - v) + conduction(w.u[1], q)

    element, fixed = skfem.ElementTriP1(), {"dirichlet": {"boundary": 1}}
    alone = {"element": element, "residual": lambda v, w: conduction(w.u, v)}
    expected = pytest.approx(largest(**alone, **fixed), rel=1e-6)
    assert largest(**alone, boundary={"boundary": lambda v, w: 1e12 * (w.u - 1) * v}) == expected
    assert largest(element=element * element, residual=two_fields, **fixed) == expected


def test_a_flow_with_no_outlet_is_no_success():
    form = fem.WeakForm(
        element=Vector(skfem.ElementTriP2()) * skfem.ElementTriP1(),
        residual=lambda v, q, w: ddot(grad(w.u[0]), grad(v)) - w.u[1] * div(v) - q * div(w.u[0]),
        dirichlet={"boundary": (0, None), "left": ((1, 0), None)},
    )
    with pytest.raises(RuntimeError, match="did not converge"):
        fem.Problem(form, fem.unit_square(4)).solve()


def test_full_steps_may_raise_the_residual_as_on_an_obstacle():
    form = fem.WeakForm(
        element=skfem.ElementTriP1(),
        residual=lambda v, w: dot(grad(w.u), grad(v)) + (1e6 * np.maximum(w.u - 0.03, 0) - 1) * v,
        dirichlet={"boundary": 0},
    )
    assert fem.Problem(form, fem.unit_square(8)).solve().max()[1] == pytest.approx(0.03, rel=1e-3)


def iterations(problem, options, words):
    options.insertString(f"-ksp_rtol 1e-8 -ksp_pc_side right -ksp_gmres_restart 100 {words}")
    snes = problem.snes()
    snes.setType("ksponly")
    snes.setFromOptions()
    snes.solve(None, problem.vector())
    assert snes.getConvergedReason() > 0
    return snes.getLinearSolveIterations()


def test_fieldsplit_gets_the_fields_by_name(options):
    words = (
        "-pc_type fieldsplit -pc_fieldsplit_type schur -ksp_type fgmres "
        "-fieldsplit_u_pc_type redundant -fieldsplit_p_pc_type none -fieldsplit_p_ksp_rtol 1e-10"
    )
    assert iterations(vortex(4), options, words) <= 2


def test_a_schur_complement_needs_no_further_option(options):
    words = "-pc_type fieldsplit -pc_fieldsplit_type schur -ksp_type fgmres"
    assert iterations(vortex(4), options, words) <= 10


def elasticity(n, degree, dirichlet):
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 8 * n + 1), np.linspace(0, 1 / 8, n + 1))
    form = fem.WeakForm(
        element=Vector([skfem.ElementQuad1, skfem.ElementQuad2][degree - 1]()),
        residual=lambda v, w: ddot(sym_grad(w.u), grad(v)) + div(w.u) * div(v) + v[1],
        dirichlet=dirichlet,
    )
    return fem.Problem(form, fem.distribute(forms.named(mesh)))


def test_rigid_motions_are_the_null_space_of_a_free_solid():
    problem = elasticity(1, 2, {})
    problem.jacobian(problem.vector(), matrix := problem.matrix())
    modes = matrix.getNearNullSpace().getVecs()
    assert (matrix.getBlockSize(), problem.vector().getBlockSize(), len(modes)) == (2, 2, 3)
    assert max((matrix * mode).norm() for mode in modes) < 1e-12


@pytest.mark.parametrize("dirichlet", [{"left": 0}, {"left": (0, None), (0, 0): 0}], ids=str)
@pytest.mark.parametrize(("pc", "degree"), [("gamg", 1), ("mg", 1), ("mg", 2)])
def test_multigrid_copes_with_a_slender_solid(pc, degree, dirichlet, options, monkeypatch):
    monkeypatch.setattr(coarse_solver, "_MOST_TO_FACTOR", 50)
    assert iterations(elasticity(8, degree, dirichlet), options, f"-pc_type {pc}") <= 30


def test_a_large_form_gets_multigrid_and_a_factorization_if_convection_dominates(monkeypatch):
    monkeypatch.setattr(preconditioners, "_MOST_TO_FACTOR", {2: 10})
    form = fem.WeakForm(
        element=skfem.ElementTriP2(),
        residual=lambda v, w: dot(grad(w.u), grad(v)) + (w.speed * grad(w.u)[0] - 1) * v,
        dirichlet={"boundary": 0},
        parameters={"speed": 0},
    )
    problem = fem.Problem(form, fem.unit_square(6))
    for _, u in problem.sweep("speed", [0, 1, 1e4]):
        assert np.linalg.norm(forms.residual_of(problem, u)) < 1e-7


@pytest.mark.parametrize("kind", KINDS)
def test_written_cells_fill_the_mesh_and_hold_each_field(kind, tmp_path):
    meshio = pytest.importorskip("meshio")
    mesh, path = fem.distribute(box(kind)), WORLD.bcast(tmp_path) / "u.vtu"
    element = Vector(mesh.shape.element(2), mesh.dimension) * mesh.shape.element(1)
    form = fem.WeakForm(element=element, residual=forms.flow, names=["velocity", "pressure"])
    problem = fem.Problem(form, mesh)
    problem.write(path, problem.interpolate(lambda x: (x**2, 1 + x[0])))
    written, width = meshio.read(path), 3 if mesh.dimension > 1 else 1
    assert len(written.points) == 5**mesh.dimension
    velocity = written.point_data["velocity"].reshape(-1, width)
    np.testing.assert_allclose(velocity, written.points[:, :width] ** 2, atol=1e-14)
    np.testing.assert_allclose(written.point_data["pressure"], 1 + written.points[:, 0])
    corners = written.points[written.cells_dict[mesh.shape.name]][..., : mesh.dimension]
    neighbours = {QUAD: [1, 3], HEX: [1, 3, 4]}.get(kind, slice(1, None))
    volumes = np.linalg.det(corners[:, neighbours] - corners[:, :1])
    assert volumes.sum() == pytest.approx({TRI: 2, TET: 6}.get(kind, 1))


def volume_and_areas(mesh):
    """Of the subdomain "far", and of the boundary "right", weighed by x."""
    form = fem.WeakForm(
        element=mesh.shape.element(1),
        subdomains={"far": lambda v, w: w.volume * w.x[-1] * v},
        boundary={"right": lambda v, w: (1 - w.volume) * w.x[-1] * w.n[0] * v},
        parameters={"volume": 1},
        intorder=8,
    )
    problem, totals = fem.Problem(form, mesh), []
    for volume in (1, 0):
        problem.set(volume=volume)
        totals.append(forms.residual_of(problem, problem.vector()).sum())
    return totals


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize(("kind", "curved"), [*((k, None) for k in KINDS), *CURVED.items()])
def test_read_mesh_keeps_cells_curves_and_names(kind, curved, refine, tmp_path):
    meshio = pytest.importorskip("meshio")
    from skfem.io.meshio import to_meshio

    mesh, path = bent(box(kind), curved), WORLD.bcast(tmp_path) / "m.msh"
    if WORLD.rank == 0:
        plain = to_meshio(mesh, encode_cell_data=False)
        facets = mesh.facets[:, mesh.boundaries["right"]].T
        side = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}[facets.shape[1]]
        tags = [
            np.isin(np.arange(mesh.nelements), mesh.subdomains["far"]) + 1,
            0 * facets[:, 0] + 3,
        ]
        points = np.pad(plain.points, [(0, 0), (0, 3 - plain.points.shape[1])])
        meshio.Mesh(
            points,
            [plain.cells[0], (side, facets)],
            cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
            field_data={"far": np.array([2, mesh.dim()]), "right": np.array([3, mesh.dim() - 1])},
        ).write(path, "gmsh22")
    WORLD.Barrier()
    read = fem.read_mesh(path, refine)
    assert (read.curved_nodes is None) == (curved is None)
    assert WORLD.allreduce(read.counted_cells.sum()) == mesh.nelements << refine * mesh.dim()
    np.testing.assert_allclose(volume_and_areas(read), volume_and_areas(fem.distribute(mesh)))
    problem = fem.Problem(fem.poisson(), read, 3 if kind in (TRI, LINE) else 2)
    places, basis = problem.coordinates(), problem.basis()
    if basis is not None and kind is not LINE:
        np.testing.assert_allclose(places, basis.doflocs, atol=1e-13)


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
def test_garm_rebuilds_the_factors_of_mumps_as_a_beam_bends():
    class Counted(GARM):
        krylov_steps = 0

        def solve(self, snes, b, x):
            super().solve(snes, b, x)
            self.krylov_steps += driver_of(snes).record["Krylov steps"]

    beam, context = runpy.run_path(str(ROOT / "docs/examples/beam.py")), Counted()
    problem = fem.Problem(beam["FORM"], fem.distribute(beam["beam"](3)))
    assert len(list(problem.sweep("load", beam["LOADS"], context))) == 5
    assert context.krylov_steps < 150  # thousands, if a solve is priced as a factorization
