"""Each part of GARM's Newton iteration by itself."""

import numpy as np
import pytest

from function import A, B, Function
from petsc_descent._garm import probes
from petsc_descent._garm.directions import Directions
from petsc_descent._garm.goals import Goals
from petsc_descent._garm.guess import PastSolves
from petsc_descent._garm.misfit import Misfits
from petsc_descent._garm.prices import Prices, prices_of
from petsc_descent._garm.renewal import JacobianAccount, PCAccount, pays_at_once
from petsc_descent._jacobian import Operations
from petsc_descent._system import Point, Tolerances
from support import gathered, vector

pytestmark = pytest.mark.mpi
PRICES = Prices(residual=5, jacobian=50, pc_build=100, krylov_step=5, renewal=50)
DEFAULTS = Tolerances(rtol=1e-8, stol=1e-8, ksp_rtol=1e-5, max_it=50)


def test_a_round_gains_what_newton_would_and_no_more_than_the_ksp():
    for newtons_misfit, enough in [(1e-3, 1e-3), (1e-9, 1e-5), (0.5, 1e-2)]:
        goals = Goals(DEFAULTS, 1.0, 0.0)
        goals.begin_round(0, 1.0, 1.0, newtons_misfit)
        goals.note_step(1.0, 1.0)
        assert goals.ends_round(enough, False)
        assert not goals.ends_round(1.1 * enough, False)


def test_a_short_round_goes_as_far_as_a_linear_solve():
    goals = Goals(DEFAULTS, 1.0, 0.0)
    goals.begin_round(0, 1.0, 1e9, 0.5)
    goals.note_step(1.0, 1.0)
    assert not goals.ends_round(1e-4, False)
    assert goals.ends_round(1e-5, False)


def test_only_the_last_round_stretches_to_the_tolerance():
    goals = Goals(DEFAULTS, 1.0, 0.0)
    for number, ends in [(48, True), (49, False)]:
        goals.begin_round(number, 1.0, 1.0, 1e-3)
        goals.note_step(1.0, 1.0)
        assert goals.ends_round(1e-3, False) == ends


def test_a_linear_solve_stops_at_the_misfit_or_just_below_the_tolerance():
    goals = Goals(DEFAULTS, 1.0, 0.0)
    assert 0.005 < goals.of_linear_solve(1.0, 0.01, 0.1) < 0.01
    assert goals.of_linear_solve(1.0, 5.0, 0.1) == pytest.approx(0.1)
    assert 0.5e-8 < goals.of_linear_solve(1e-6, 0.02, 0.1) < 1e-8


def test_misfit_falls_with_the_step_but_not_below_the_defect():
    misfits = Misfits()
    misfits.record(0.1, length=1.0, fall=0.1, fresh=True, taken=True)
    assert (misfits.if_fresh(), misfits.if_stale()) == pytest.approx((0.01, 0.2))
    misfits.defect = 0.3
    misfits.record(0.3, length=0.1, fall=0.3, fresh=True, taken=True)
    assert (misfits.if_fresh(), misfits.if_stale()) == pytest.approx((0.3, 0.3))
    assert not misfits.rules_out_stale_step()


def test_a_hopeless_first_step_is_tried_again_later():
    misfits = Misfits()
    misfits.record(6.0, length=1.0, fall=6.0, fresh=False, taken=False)
    misfits.begin_solve(1.0)
    assert [misfits.rules_out_stale_step() for _ in range(4)] == [True, True, True, False]


def test_a_jacobian_is_due_when_it_wears_out_and_never_otherwise():
    account = JacobianAccount()
    for _ in range(1000):
        account.charge(1e-3, PRICES)
    assert not account.is_due(PRICES)
    for _ in range(2):
        account.charge(0.3, PRICES)
    assert account.is_due(PRICES)


def test_a_jacobian_pays_at_once_only_with_enough_left_to_do():
    assert pays_at_once(0.3, 1e-3, 1e-8, PRICES)
    assert not pays_at_once(0.3, 1e-3, 1e-2, PRICES)
    assert not pays_at_once(0.3, 0.3, 1e-8, PRICES)


def test_a_preconditioner_is_due_when_its_lost_steps_reach_its_price():
    account = PCAccount()
    account.charge(4, 1e-2, matches_jacobian=True)
    verdicts = []
    for _ in range(4):  # each loses 6 steps, and a build costs 20
        verdicts.append(account.will_pay(5, 1e-1, 1e-2, 1e-2, PRICES))
        account.charge(10, 1e-2, matches_jacobian=False)
    assert verdicts == [False, False, False, True]


def test_prices_follow_the_counted_operations_and_fill_in_the_uncounted():
    counted = Operations(1000, 5000, pc_build_flops=5e6, pc_apply_flops=1e5, is_factorization=True)
    assert prices_of(counted).pc_build == pytest.approx(500, rel=0.05)
    uncounted = prices_of(counted._replace(pc_build_flops=0))
    assert 3 < uncounted.pc_build / uncounted.krylov_step < 10
    assert prices_of(counted._replace(colours=1000)).jacobian > 1000


@pytest.mark.parametrize("loads_differ", [True, False])
def test_past_solves_foretell_a_smooth_series(loads_differ):
    system, past = Function(), PastSolves()

    def solve(k):
        f = B * (1 + loads_differ * np.arange(len(B)) * k / 50)
        change = np.linalg.solve(A, f) if loads_differ else B * (1 + k / 10 + k**2 / 100)
        start, end = (Point(vector(u), vector(r)) for u, r in [(0 * B, -f), (change, 0 * B)])
        start.norm = np.linalg.norm(f)
        return start, end

    for k in range(8):
        past.add(system, *solve(k))
    (start, end), guess = solve(8), system.vector()
    assert past.predict(system, start, guess)
    # Repeating the last change would be 10% off.
    np.testing.assert_allclose(
        gathered(guess), gathered(end.u), rtol=1e-6 if loads_differ else 0.02
    )


def test_past_solves_say_nothing_of_another_residual():
    system, past = Function(), PastSolves()
    past.add(system, system.at(0), system.at(np.linalg.solve(A, B)))
    other = Function(lambda u: np.eye(len(B))[0]).at(0)
    assert not past.predict(system, other, system.vector())


def test_directions_are_gmres_and_serve_the_next_residual():
    system = Function()
    directions, rest, step = Directions(system, system, 5), vector(B), vector(0 * B)
    norm = directions.project(rest)
    for _ in range(5):
        norm = directions.extend(rest, norm)
    directions.add_solution(step)
    powers = np.column_stack([np.linalg.matrix_power(A / 20, k + 1) @ B for k in range(5)])
    least = np.linalg.norm(B - powers @ np.linalg.lstsq(powers, B, rcond=None)[0])
    assert (norm, np.linalg.norm(B - A @ gathered(step))) == pytest.approx((least, least))
    assert directions.project(vector(A @ B)) < 1e-12


def test_probes_tell_the_near_root_from_the_far_one():
    system = Function(lambda u: u**3 - u)
    start, spare = system.at(0.8), system.point()
    assert probes.heads_for_root(system, start, system.at(1), spare)
    assert not probes.crosses_fold(system, start, system.at(1), spare)
    for root in (0, -1):
        assert not probes.heads_for_root(system, start, system.at(root), spare)
        assert probes.crosses_fold(system, start, system.at(root), spare)


@pytest.mark.parametrize(("factor", "expected"), [(1, 0), (1.3, 0.3)])
def test_a_probe_tells_an_approximate_jacobian_from_curvature(factor, expected):
    system = Function(lambda u: factor * (A @ u) + u**2 - B)
    defect = probes.defect(system, system, system.at(0), system.at(B), system.point())
    assert defect == pytest.approx(expected, abs=1e-3)
