"""Problems on which GARM's steps once fell far behind a standard solver, and the rules for them."""

import numpy as np
import pytest

import petsc_descent as pd
from benchmarks import jacobian_free, residuals, sweeps, tutorials
from benchmarks.programs import GARM
from petsc_descent._garm import constants
from petsc_descent._garm.progress import Progress
from petsc_descent._garm.schedule import Schedule
from support import (
    IS_COMPLEX,
    SNESReason,
    laplacian,
    make_snes,
    record,
    solve_snes,
    spd,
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
    ("name", "size", "value"), [("`ex18`", 3, 2.5), ("`ex25`", 4, 5), ("`ex15`", 3, 1.6)]
)
def test_no_cliff_in_a_tutorial(name, size, value):
    def compare(problem):
        ratios.append(
            jacobian_free.solve(problem, GARM, 5000).evaluations
            / min(jacobian_free.rivals_runs(problem).values()).evaluations
        )

    ratios = []
    next(s for s in sweeps.SWEEPS if s.name.startswith(name)).visit(size, value, compare)
    assert 0 < ratios[0] <= 1.3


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
def test_the_opening_loses_nothing_to_gmres():
    """GMRES needs all 36 products here, and a window of 19 pairs far more."""
    n = 36
    a, b = laplacian(n) + 0.5 * (np.eye(n) - np.eye(n, k=-1)), np.eye(n)[0]
    snes = _solve(lambda u: a @ u - b, 0 * b)
    assert snes.getFunctionEvaluations() <= n + 2  # with the first guess and the answer


@pytest.mark.mpi
@pytest.mark.parametrize("depth", [1, 2, 5])
def test_the_steps_go_on_unchanged_when_the_opening_ends(depth, monkeypatch):
    """With nothing forgotten before the same point, stored steps must give the same history."""
    a, b = spd(40, condition=100)

    def history(max_it):
        snes = make_snes(pd.GARM(depth=depth), lambda u: a @ u + u**3 - b, 40, max_it=max_it)
        solve_snes(snes, 0 * b)
        return snes.getConvergenceHistory()[0]

    with_opening = history(depth)
    monkeypatch.setattr("petsc_descent._garm.window.Opening", lambda capacity: None)
    np.testing.assert_allclose(history(depth), with_opening, rtol=1e-8)


@pytest.mark.mpi
def test_fixed_values_are_met_at_once():
    """Their rows have the opposite sign to the others, as in many programs."""
    n = 30

    def function(u):
        f = -laplacian(n) @ u - 0.01 * u**3
        f[[0, -1]] = u[0] - 1, u[-1] - 2
        return f

    assert record(_solve(function, np.zeros(n)))["steps to fixed values"] == 1
    snes = make_snes(pd.GARM(), function, n, max_it=1)
    np.testing.assert_array_equal(solve_snes(snes, np.zeros(n))[[0, -1]], [1, 2])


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


def _upwind(n):
    """Its residual hardly falls until the steps have crossed the grid, which takes n of them."""
    a = laplacian(n) + 2 * (np.eye(n) - np.eye(n, k=-1))
    return lambda u: a @ u - 1, np.zeros(n)


@pytest.mark.mpi
def test_chebyshev_steps_do_not_hold_up_convection():
    assert _solve(*_upwind(150), rtol=1e-6).getFunctionEvaluations() < 4 * 150


def test_a_plateau_is_waited_out_where_newtons_steps_crawl():
    snes = _solve(*_upwind(300), pd.GARM(depth=3), rtol=1e-6)
    assert record(snes)["plateaus"] > 0
    assert snes.getFunctionEvaluations() < 4 * 300


def test_chebyshev_steps_give_way_to_single_ones_for_longer_and_longer():
    schedule, waits = Schedule(depth=6), []
    for _ in range(3):
        waits.append(next(period for period in range(1, 99) if schedule.review(0.9)))
        assert not schedule.note_growth(0.9)
        assert schedule.note_growth(1.1)
        assert schedule.degree == 1
    assert waits == [2, 4, 8]


@pytest.mark.parametrize(("good", "patience", "wait"), [(10, 0, 36), (200, 0, 200), (10, 72, 72)])
def test_a_long_run_waits_longer_on_a_plateau(good, patience, wait):
    progress, size = Progress(patience), 1.0
    for _ in range(good):
        progress.note(1, size := size * constants.GOOD_GAIN, 1.0)
    while not progress.has_stalled:
        progress.note(1, size, 1.0)
    assert progress.cycles == good + wait
