"""The problems of the benchmark `hard`, how it judges a solve, and the programs with bounds."""

import importlib

import numpy as np
import pytest

import petsc_descent
from benchmarks import bounded_programs
from benchmarks.applications.assembly import Pattern
from benchmarks.bounded_programs.solver import BoundedSolver
from benchmarks.hard_problems import HELD_OUT, TUNED_ON, Problem, build, levels
from benchmarks.hard_problems.terms import coupling
from benchmarks.hard_solves import SOLVERS, solve
from petsc_descent._garm.newton.globalization.long_steps import LongSteps
from support import IS_COMPLEX

needs_real_scalars = pytest.mark.skipif(IS_COMPLEX, reason="kinks need real scalars")


def near_the_start(problem, random):
    """Part of a Newton step wakes the terms that vanish at the start."""
    x = problem.start
    step = np.linalg.solve(problem.jacobian(x).toarray(), -problem.residual(x))
    limit = 100 * abs(problem.residual(x)).max()
    while not abs(problem.residual(x + step)).max() < limit:
        step /= 2
    return x + step * random.uniform(0.5, 0.501, x.size)


@pytest.mark.parametrize("name", TUNED_ON + HELD_OUT)
def test_the_jacobian_agrees_with_differences(name):
    problem, random = build(name, levels(name)[1]), np.random.default_rng(0)
    x = near_the_start(problem, random)
    jacobian, first = problem.jacobian(x), problem.jacobian(problem.start)
    assert np.array_equal(jacobian.indptr, first.indptr)
    assert np.array_equal(jacobian.indices, first.indices)
    for field in problem.fields.values():
        step = np.zeros(x.size)
        step[field] = 1e-7 * np.ptp(x[field]) * random.normal(size=field.size)
        difference = (problem.residual(x + step) - problem.residual(x - step)) / 2
        rounding = 1e-13 * (abs(jacobian) @ abs(x) + abs(problem.residual(x)))
        bound = 1e-4 * (abs(jacobian) @ abs(step)) + rounding
        assert (abs(difference - jacobian @ step) <= bound).all()


def test_units_and_offsets_hide_no_error_in_a_root():
    shape = np.linspace(-1, 1, 9)
    answer, unknowns = np.r_[1e7 * shape, 1e-9 * (300 + shape)], np.arange(18)
    term = coupling(lambda x: [x - answer[:, None]], unknowns)
    problem = Problem([term], answer, {"pressure": unknowns[:9], "trace": unknowns[9:]})
    x = problem.start.copy()
    assert problem.is_root(x)
    x[problem.fields["trace"][0]] += 1e-12
    assert not problem.is_root(x)
    assert not problem.is_root(np.full(18, np.nan))


@needs_real_scalars
@pytest.mark.parametrize("solver", sorted(set(SOLVERS) - {"garm"}))
def test_every_rival_solves_an_easy_case(solver):
    outcome = solve(build("soap_film", 1e-4), solver)
    assert outcome.is_physical
    assert 0 < outcome.jacobians <= outcome.residuals


@needs_real_scalars
def test_lu_without_pivoting_copes_with_a_saddle_point():
    problem = build("step_flow", 10)
    assert (problem.jacobian(problem.start).diagonal()[problem.fields["pressure"]] == 0).all()
    assert solve(problem, "newton").is_physical


@needs_real_scalars
@pytest.mark.parametrize("name", bounded_programs.TUNED_ON + bounded_programs.HELD_OUT)
def test_vinewtonrsls_takes_a_program_to_its_end_within_the_bounds(name, options):
    result = importlib.import_module(f"benchmarks.{name}").simulate(resolution=0.2)
    assert all(np.ptp(field) > 0 for field in result.fields.values())
    assert (result.cuts, result.residuals_outside_bounds) == (0, 0)


@needs_real_scalars
@pytest.mark.parametrize("name", bounded_programs.TUNED_ON + bounded_programs.HELD_OUT)
def test_a_programs_jacobian_agrees_with_differences(name, options, monkeypatch):
    solvers = []
    monkeypatch.setattr(BoundedSolver, "result", lambda solver, *_: solvers.append(solver))
    importlib.import_module(f"benchmarks.{name}").simulate(resolution=0.2)
    snes, x = solvers[0].snes, solvers[0].x
    matrix = snes.getJacobian()[0]
    snes.computeJacobian(x, matrix)
    step, product, ahead, behind = (x.duplicate() for _ in range(4))
    step.array[:] = 1e-9 * abs(x.array_r).max() * np.random.default_rng(0).normal(size=x.size)
    matrix.mult(step, product)
    snes.computeFunction(x + step, ahead)
    snes.computeFunction(x - step, behind)
    assert (ahead - behind - 2 * product).norm() < 1e-5 * product.norm()


@needs_real_scalars
def test_residuals_outside_the_bounds_are_counted(options):
    diagonal = Pattern(np.arange(2), np.arange(2))
    solver = BoundedSolver(diagonal, lambda u: u + 1, np.ones_like, 1, "")
    solver.set_bounds(0, 2)
    for value in (-1e-9, 0, 2, 3):
        solver.x.set(value)
        solver.snes.computeFunction(solver.x, solver.x.duplicate())
    assert solver.result({}, []).residuals_outside_bounds == 2


@needs_real_scalars
def test_a_false_success_is_no_root():
    outcome = solve(build("freezing", 0.05), "newton", "-snes_rtol 0.5")
    assert outcome.claims_success
    assert not outcome.is_solved


@needs_real_scalars
@pytest.mark.parametrize(("name", "level"), [("convection", 1e5), ("freezing", 0.005)])
def test_long_steps_begin_only_on_newtons_own_path(name, level, monkeypatch):
    """In these, savings have left that path by the time that backtracking crawls."""
    were_on_it, may_begin = [], LongSteps._may_begin

    def noting(self):
        were_on_it.append(self._path.is_newtons)
        return may_begin(self)

    monkeypatch.setattr(LongSteps, "_may_begin", noting)
    petsc_descent.register()
    assert solve(build(name, level), "garm").is_solved
    assert all(were_on_it)
