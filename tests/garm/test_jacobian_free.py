"""Problems on which steps can fall far behind a standard solver, and GARM's rules for them."""

import numpy as np
import pytest
from petsc4py import PETSc

import petsc_descent as pd
from benchmarks import classical, residuals, sweeps, tutorials
from benchmarks.hosted import options_set
from benchmarks.programs import GARM
from function import A, Function
from petsc_descent._garm.anderson.chebyshev import Schedule
from petsc_descent._garm.anderson.progress import Progress
from petsc_descent._garm.anderson.window import Window
from support import (
    IS_COMPLEX,
    SNESReason,
    gathered,
    laplacian,
    make_snes,
    matrix,
    record,
    solve_snes,
    vector,
)

needs_tutorials = pytest.mark.skipif(
    bool(tutorials.why_unavailable()), reason=str(tutorials.why_unavailable())
)


def _solve(function, start, method=None, **tolerances):
    """The solver, after a solve that the residual confirms."""
    settings = {"rtol": 1e-8, "stol": 0, "max_it": 10_000} | tolerances
    snes = make_snes(method or pd.GARM(), function, len(start), **settings)
    u = solve_snes(snes, start)
    assert snes.getConvergedReason() == SNESReason.CONVERGED_FNORM_RELATIVE
    assert np.linalg.norm(function(u)) <= 1.01 * settings["rtol"] * np.linalg.norm(function(start))
    return snes


@needs_tutorials
@pytest.mark.parametrize(
    ("name", "size", "value", "rule"),
    [
        ("`ex18`", 3, 2.5, "new step lengths"),
        ("`ex25`", 4, 5, "steps to fixed values"),
        ("`ex15`", 3, 1.6, "new step lengths"),
    ],
)
def test_a_tutorial_gets_the_rule_that_it_needs(name, size, value, rule):
    """Rounding moves these counts by a quarter, so the race with the rivals is the benchmark's."""

    def solve(problem):
        snes, x, f = problem.snes(), problem.start.copy(), problem.start.duplicate()
        with options_set(f"{GARM} -pc_type none -snes_stol 0 -snes_max_funcs 5000"):
            snes.setFromOptions()
            snes.solve(problem.right_side, x)
        norms = [snes.computeFunction(u, f) or f.norm() for u in (problem.start, x)]
        outcomes.append((norms[1] / norms[0], record(snes)))
        snes.destroy()

    outcomes = []
    next(s for s in sweeps.SWEEPS if s.name.startswith(name)).visit(size, value, solve)
    ((fall, counts),) = outcomes
    assert fall <= 1e-8
    assert counts[rule] > 0


@pytest.mark.skipif(IS_COMPLEX, reason="a limiter compares real numbers")
@pytest.mark.parametrize(
    ("n", "limiter", "diffusion"),
    [(48, "minmod", 1e-2), (64, "van Leer", 1e-2), (48, "superbee", 1e-2), (16, "superbee", 2e-3)],
)
def test_no_cliff_with_a_flux_limiter(n, limiter, diffusion):
    equations = residuals.limited_advection(n, limiter, diffusion)
    ours, theirs = (_solve(*equations, method) for method in (pd.GARM(), "anderson"))
    assert ours.getFunctionEvaluations() <= 1.3 * theirs.getFunctionEvaluations()


@pytest.mark.mpi
def test_the_untruncated_window_loses_nothing_to_gmres():
    """GMRES needs all 36 products here, and a window of 19 pairs far more."""
    n = 36
    a, b = laplacian(n) + 0.5 * (np.eye(n) - np.eye(n, k=-1)), np.eye(n)[0]
    snes = _solve(lambda u: a @ u - b, 0 * b)
    assert snes.getFunctionEvaluations() <= n + 2  # with the first guess and the answer


@pytest.mark.mpi
@pytest.mark.parametrize("depth", [1, 2, 5])
def test_pairs_are_still_true_secants_after_truncation(depth):
    system = Function()
    window, now = Window(system, depth), system.at(0)
    for step in range(2 * depth + 3):
        weights, alpha, new = window.fit()[0], 0.05 + step / 1000, system.point()
        window.relax(weights, alpha, now.u, now.f, new.u)
        window.estimate(weights, now.f, estimate := system.vector())
        system.evaluate(new)
        promised = gathered(estimate)
        np.testing.assert_allclose(gathered(new.f), promised - alpha * A @ promised, atol=1e-11)
        (change := window.next_change()).waxpy(-1, now.f, new.f)
        window.append(system.norm(change) ** 2, new.f, now.u, new.u)
        now = new
    assert not window.is_untruncated


@pytest.mark.mpi
def test_the_window_is_truncated_in_nested_vectors():
    parts = [vector(np.zeros(50)) for _ in range(2)]
    a, u = matrix(laplacian(50)), PETSc.Vec().createNest(parts)

    def residual(_, at, out):
        pairs = zip(at.getNestSubVecs(), out.getNestSubVecs(), strict=True)
        for load, (part, f) in enumerate(pairs, 1):
            a.mult(part, f)
            f.shift(-load)

    snes = PETSc.SNES().createPython(pd.GARM(depth=4))
    snes.setFunction(residual, u.duplicate())
    snes.solve(None, u)
    expected = np.linalg.solve(laplacian(50), np.full(50, 2))
    np.testing.assert_allclose(gathered(parts[1]), expected, rtol=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("unit", [1, 300])
def test_fixed_values_are_met_at_once(unit):
    """Their rows have the opposite sign to the others, as in many programs."""
    n = 30

    def function(u):
        f = -laplacian(n) @ u - 0.01 * u**3 / unit**2
        f[[0, -1]] = u[0] - unit, u[-1] - 2 * unit
        return f

    assert record(_solve(function, np.zeros(n)))["steps to fixed values"] == 1
    snes = make_snes(pd.GARM(), function, n, max_it=1)
    np.testing.assert_array_equal(solve_snes(snes, np.zeros(n))[[0, -1]], [unit, 2 * unit])


@pytest.mark.mpi
def test_rows_that_only_look_fixed_are_left_alone():
    """On a constant residual, every inner row of I − Δ acts as the identity."""
    snes = _solve(lambda u: u + laplacian(20) @ u - 1, np.zeros(20))
    assert "steps to fixed values" not in record(snes)


@pytest.mark.mpi
def test_a_smooth_first_residual_does_not_leave_the_steps_too_long():
    n = 100
    a, b = laplacian(n), np.sin(np.pi * np.arange(1, n + 1) / (n + 1)) + 0.1
    found = record(_solve(lambda u: a @ u + 1e-6 * u**2 - b, 0 * b, rtol=1e-6))
    assert 0 < found["estimated alpha"] * 4 < 2.1


def _upwind(n, speed=2):
    """Its residual hardly falls until the steps have crossed the grid, which takes n of them."""
    a = laplacian(n) + speed * (np.eye(n) - np.eye(n, k=-1))
    return lambda u: a @ u - 1, np.zeros(n)


@pytest.mark.mpi
def test_chebyshev_steps_do_not_hold_up_convection():
    assert _solve(*_upwind(150), rtol=1e-6).getFunctionEvaluations() < 4 * 150


def test_a_plateau_is_waited_out_where_newtons_steps_crawl():
    snes = _solve(*_upwind(300, speed=10), pd.GARM(depth=3), rtol=1e-6)
    assert record(snes)["plateaus"] > 0
    assert snes.getFunctionEvaluations() < 4 * 300


def test_a_short_window_does_not_hold_up_convection():
    assert _solve(*_upwind(300), pd.GARM(depth=3), rtol=1e-6).getFunctionEvaluations() < 4 * 300


def test_the_wait_on_a_plateau_ends_where_there_is_no_root():
    a = laplacian(60)
    a[0] = 0
    snes = make_snes(pd.GARM(depth=3), lambda u: a @ u - 1, 60, max_it=100_000)
    snes.setMaxFunctionEvaluations(100_000)
    solve_snes(snes, np.zeros(60))
    assert snes.getConvergedReason() == SNESReason.DIVERGED_LINE_SEARCH
    assert snes.getFunctionEvaluations() < 10_000


@pytest.mark.skipif(IS_COMPLEX, reason="a limiter compares real numbers")
def test_a_short_window_keeps_its_newest_pairs_and_drops_a_stale_one():
    """Without either rule it takes over 500 evaluations."""
    equations = residuals.limited_advection(32, "minmod", 2e-3)
    assert _solve(*equations, pd.GARM(depth=3)).getFunctionEvaluations() < 400


@pytest.mark.skipif(IS_COMPLEX, reason="the enthalpy is compared with real numbers")
def test_newton_steps_that_gain_nothing_on_kinks_do_not_end_the_solve():
    _solve(*residuals.stefan(88, 1e-2))


def test_cycles_that_have_gained_start_again_with_no_newton_step():
    counts = record(_solve(*classical.SYSTEMS["hammarling 9"]))
    assert counts["restarts"] > counts.get("Newton rescues", 0)


def test_chebyshev_steps_give_way_to_single_ones_for_longer_and_longer():
    schedule, waits = Schedule(depth=6), []
    for _ in range(4):
        waits.append(next(period for period in range(1, 99) if schedule.review(0.9)))
        assert not schedule.note_growth(0.9)
        assert schedule.note_growth(1.2)
        assert schedule.degree == 1
    assert waits == [2, 2, 3, 6]


@pytest.mark.parametrize(("good", "patience", "wait"), [(10, 0, 36), (200, 0, 200), (10, 72, 72)])
def test_a_long_run_waits_longer_on_a_plateau(good, patience, wait):
    progress, size = Progress(patience), 1.0
    for _ in range(good):
        progress.note(1, size := size * 0.5, 1.0)
    while not progress.has_stalled:
        progress.note(1, size, 1.0)
    assert progress.cycles == good + wait
