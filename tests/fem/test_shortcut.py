"""Large PDEs: nested iteration and the Jacobian without a matrix, against the usual way."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from petsc4py import PETSc

import fem_problems as fem
from fem_problems._assembly.interpolation import cell_interpolation, interpolation
from fem_problems._assembly.matrices import Target, fill, zero_matrix
from fem_problems._assembly.matrix_free import MatrixFreeJacobian
from fem_problems._solving import coarse_solver, shortcut, solver
from support import WORLD

pytestmark = pytest.mark.mpi
IS_REAL = not np.issubdtype(PETSc.ScalarType, np.complexfloating)
NO_MATRIX = "python" if IS_REAL else "aij"
EVERYTHING = fem.PDE(
    flux=lambda u, grad, k: (k + u * u) * grad + 0.3 * grad[::-1],
    source=lambda u, grad: -u * grad[0] - u,
    load=lambda x: 4 + x[0],
    dirichlet={"left": lambda x: x[1]},
    robin={"right": lambda u: -(u**3)},
    parameters={"k": lambda x: 1 + x[0]},
)


@pytest.fixture
def runs(monkeypatch):
    """Of each solve on the finest level: its kind of matrix, and its residual norms."""
    monkeypatch.setattr(shortcut, "_FEWEST_UNKNOWNS", 1000)
    monkeypatch.setattr(coarse_solver, "_MOST_TO_FACTOR", 50)
    found, run = [], solver.Solver._run

    def watched(self, u):
        least = run(self, u)
        if not self._is_coarse:
            kind = self._snes.getJacobian()[0].getType().removeprefix("seq").removeprefix("mpi")
            found.append((kind, self._snes.getConvergenceHistory()[0].copy()))
        return least

    monkeypatch.setattr(solver.Solver, "_run", watched)
    return found


def norm_at(problem, u):
    problem.residual(u, f := problem.vector())
    return f.norm()


def usual_answer(problem, **keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shortcut, "_FEWEST_UNKNOWNS", np.inf)
        return problem.solve(**keywords)


def bent(kind, n):
    mesh = kind.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    sides = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1}
    mesh = mesh.with_boundaries(sides)
    return fem.distribute(replace(mesh, doflocs=mesh.p + 0.05 * np.sin(3 * mesh.p[::-1])))


@pytest.mark.skipif(not IS_REAL, reason="complex builds assemble the matrix")
@pytest.mark.parametrize("pde", [EVERYTHING, fem.convection_diffusion(), fem.burgers()])
@pytest.mark.parametrize("kind", [None, skfem.MeshTri, skfem.MeshQuad])
def test_products_and_coarse_matrix_are_those_of_the_assembled_jacobian(pde, kind):
    problem = fem.Problem(pde, bent(kind, 9) if kind else fem.unit_square(16), 2 if kind else 3)
    assembler, space = problem._assembler, problem._space
    u, matrix = problem.interpolate(lambda x: np.sin(2 * x[0] + x[1])), problem.matrix()
    problem.jacobian(u, matrix)
    coarse, context = space.of_degree(1), MatrixFreeJacobian(assembler)
    weights, galerkin = cell_interpolation(coarse.layout, space.layout)[0], zero_matrix(coarse)
    fill([Target(coarse, galerkin)], context.linearize(assembler.state(u), weights))
    shell, by_cells = context.matrix, context.interpolation(coarse, weights)
    transfer = interpolation(coarse, space)
    (x, restricted), v = galerkin.createVecs(), problem.vector()
    x.setRandom()
    v.setRandom()
    by_cells.multTranspose(matrix * (transfer * x), restricted)
    for found, expected in [
        (shell * v, matrix * v),
        (by_cells * x, transfer * x),
        (restricted, galerkin * x),
    ]:
        assert (found - expected).norm() < 1e-11 * expected.norm()
    assert (context.for_smoothing * v - matrix * v).norm() < 0.2 * (matrix * v).norm()
    context.close()


def test_a_law_that_is_linear_in_only_some_cells_gets_its_own_slopes():
    pde = fem.PDE(flux=lambda u, grad, x: np.where(x[1] > 0.97, 1 + 1e-7, 1) * grad)
    problem = fem.Problem(pde, fem.unit_square(64), 3)
    (v, f), matrix = (problem.vector(), problem.vector()), problem.matrix()
    problem.jacobian(v, matrix)
    v.array[:] = np.random.default_rng(0).random(v.getLocalSize())
    problem.residual(v, f)
    assert (matrix * v - f).norm() < 1e-12 * f.norm()


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
@pytest.mark.parametrize("pde", [fem.poisson(), fem.elliptic(), EVERYTHING])
def test_the_answer_is_the_usual_one_after_a_step_or_two(pde, method, runs):
    problem = fem.Problem(pde, fem.unit_square(31), 3)
    u = problem.solve(method)
    ((kind, norms),) = runs
    assert kind == NO_MATRIX
    assert len(norms) <= 3
    assert (u - usual_answer(problem)).norm() < 1e-7 * u.norm()


def test_a_mesh_with_no_coarser_one_starts_from_degree_1(runs):
    problem = fem.Problem(EVERYTHING, bent(skfem.MeshTri, 16), 3)
    u = problem.solve(atol=1e-9)
    assert norm_at(problem, u) < 1e-9
    usual_answer(problem, atol=1e-9)
    assert len(runs[0][1]) < len(runs[-1][1])


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
@pytest.mark.parametrize("pde", [fem.poisson(), fem.elliptic(), EVERYTHING])
def test_a_relative_tolerance_is_measured_from_the_initial_guess(pde, rtol, runs):
    problem = fem.Problem(pde, fem.unit_square(24), 3)
    assert norm_at(problem, problem.solve(rtol=rtol)) <= rtol * norm_at(
        problem, problem.initial_guess()
    )
    assert len(runs) == 1


def test_a_given_start_is_kept(runs):
    own = replace(fem.elliptic(), start=fem.PDE(load=20.0))
    for pde, start in (
        (own, None),
        (fem.elliptic(), lambda x: x[0] * (1 - x[0]) * x[1] * (1 - x[1])),
    ):
        problem = fem.Problem(pde, fem.unit_square(16), 3)
        runs.clear()
        problem.solve(start=start)
        first = problem.interpolate(start) if start else problem.initial_guess()
        assert runs[0][0] == NO_MATRIX
        assert runs[0][1][0] == pytest.approx(norm_at(problem, first), rel=1e-9)


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("-mg_levels_ksp_max_it 4 -mg_coarse_pc_type gamg -ksp_type gmres", NO_MATRIX),
        ("-pc_type mg -mg_levels_pc_type jacobi", NO_MATRIX),
        ("-mg_levels_pc_type sor", "aij"),
        ("-pc_type gamg", "aij"),
        ("-snes_linesearch_type l2", "aij"),
    ],
)
def test_options_that_need_the_usual_way_get_it(words, kind, runs, options):
    options.insertString(words)
    before = options.getAll()
    problem = fem.Problem(fem.elliptic(), fem.unit_square(16), 3)
    assert norm_at(problem, problem.solve(atol=1e-9)) < 1e-9
    assert [run[0] for run in runs] == [kind]
    assert options.getAll() == before


def test_only_newtons_own_linear_solves_give_their_reasons(runs, options, capfd):
    options["ksp_converged_reason"] = None
    fem.Problem(fem.elliptic(), fem.unit_square(16), 3).solve("newtonls")
    lines = "".join(WORLD.allgather(capfd.readouterr().out)).splitlines()
    assert len(lines) == sum(len(norms) - 1 for _, norms in runs) > 0
    assert all("Linear solve converged" in line for line in lines)


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
def test_dominant_convection_goes_the_usual_way(method, runs):
    problem = fem.Problem(fem.convection_diffusion((400, 400)), fem.unit_square(16), 3)
    assert norm_at(problem, problem.solve(method, atol=1e-9)) < 1e-9
    assert runs[-1][0] == "aij"


def test_a_coarse_mesh_does_not_choose_another_root(runs):
    """The load is as a narrow one would be that the coarse mesh overrates."""

    def load(x):
        is_fine = np.ptp(x[0], axis=0) < 0.06
        return np.where(is_fine, 0.1, 1.0) + 0 * x[0]

    pde = fem.PDE(source=lambda u, grad: -u * (u - 1) * (u - 2), load=load, dirichlet={})
    problem = fem.Problem(pde, fem.unit_square(20), 2)
    u = problem.solve()
    assert len(runs) > 1
    assert (u - usual_answer(problem)).norm() < 1e-6 * u.norm()


def test_a_solution_that_is_free_by_a_constant_is_found_at_once(runs):
    pde = fem.PDE(load=lambda x: np.cos(np.pi * x[0]), dirichlet={})
    problem = fem.Problem(pde, fem.unit_square(40), 3)
    u = problem.solve(atol=1e-10)
    assert len(runs) == 1
    assert u.max()[1] - u.min()[1] == pytest.approx(2 / np.pi**2)


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
def test_it_gives_up_early_on_jumps_inside_the_cells(method, runs, monkeypatch):
    def flux(u, grad, x):
        return (1 + 1e3 * (np.floor(7 * x).sum(axis=0) % 2)) * grad

    products, mult = [], MatrixFreeJacobian.mult
    monkeypatch.setattr(MatrixFreeJacobian, "mult", lambda *a: products.append(mult(*a)))
    problem = fem.Problem(fem.PDE(flux=flux, load=1.0), fem.unit_square(36), 3)
    assert norm_at(problem, problem.solve(method, atol=1e-9)) < 1e-9
    assert len(products) <= 40


def test_no_solution_is_no_success(runs):
    problem = fem.Problem(fem.PDE(load=1.0, dirichlet={}), fem.unit_square(16), 3)
    with pytest.raises(RuntimeError, match="did not converge"):
        problem.solve()


def test_an_error_of_the_users_function_is_raised(runs):
    def source(u, grad):
        if u.real.max() > 0.01:
            raise KeyError("too hot")
        return 0 * u

    with pytest.raises(KeyError, match="too hot"):
        fem.Problem(fem.PDE(source=source, load=1.0), fem.unit_square(16), 3).solve()


def test_a_parameter_on_the_mesh_is_not_carried_to_a_coarser_one(runs):
    mesh = fem.unit_square(16)
    field = fem.Problem(fem.poisson(), mesh, 2).solve()
    pde = fem.PDE(source=lambda u, grad, s: s - u**3, parameters={"s": field})
    problem = fem.Problem(pde, mesh, 3)
    runs.clear()
    assert norm_at(problem, problem.solve(atol=1e-10)) < 1e-10
    assert runs[0][1][0] == pytest.approx(norm_at(problem, problem.vector()))
