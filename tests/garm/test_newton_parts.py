"""Each part of GARM's Newton iteration by itself."""

import numpy as np
import pytest

from function import A, B, Function
from petsc_descent._garm.costs import Costs, costs_of
from petsc_descent._garm.newton.branch import crosses_fold
from petsc_descent._garm.newton.forcing import goals_of_round, linear_goal
from petsc_descent._garm.newton.guard import Guard, Saving
from petsc_descent._garm.newton.predictor import Predictor
from petsc_descent._garm.newton.reuse import (
    Forecast,
    JacobianAccount,
    PCAccount,
    Step,
    update_pays,
)
from petsc_descent._garm.weights import Probes, Weights
from petsc_descent._jacobian import Operations
from petsc_descent._linalg.gcr import GCR
from petsc_descent._system import Point, Tolerances
from support import gathered, vector

pytestmark = pytest.mark.mpi
COSTS = Costs(residual=5, jacobian=50, pc_build=100, krylov_step=5, update=50)
IS_LAST = np.arange(len(B)) == len(B) - 1
DEFAULTS = Tolerances(rtol=1e-8, stol=1e-8, ksp_rtol=1e-5, max_it=50)


@pytest.mark.parametrize(
    ("changes", "is_direct", "expected"),
    [
        ({}, False, (1e-8, 1e-8)),
        ({"rtol": 1e-13}, False, (1e-13, 1e-5)),
        ({"rtol": 1e-13}, True, (1e-13, 1e-13)),
        ({"ksp_rtol": 0.1}, False, (1e-8, 0.1)),
        ({"rtol": 0.1}, False, (1e-4, 1e-4)),
    ],
)
def test_goals_follow_the_programs_tolerances(changes, is_direct, expected):
    goals = goals_of_round(DEFAULTS._replace(**changes), 1.0, 1.0, 0.0, is_direct)
    assert goals == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_linear_solve_stops_at_the_linearization_error_or_just_below_the_goal():
    assert 0.005 < linear_goal(1.0, 0.01, 1e-8, 0.1, is_counted=False) < 0.01
    assert linear_goal(1.0, 0.01, 1e-8, 0.1, is_counted=True) < 0.001
    assert linear_goal(1.0, 5.0, 1e-8, 0.1, is_counted=False) == pytest.approx(0.1)
    assert 0.5e-8 < linear_goal(1e-6, 0.02, 1e-8, 0.1, is_counted=False) < 1e-8


def test_the_forecast_falls_with_the_residual():
    forecast = Forecast()
    forecast.record(Step(1.0, 0.1, error=0.1, is_fresh=True))
    assert (forecast.if_fresh(0.1), forecast.if_old()) == pytest.approx((0.01, 0.2))
    forecast.record(Step(0.1, 1e-3, error=0.01, is_fresh=True))
    assert not forecast.is_approximate


def test_an_error_that_does_not_fall_is_the_jacobians_own():
    forecast = Forecast()
    for norm in (1.0, 0.3):
        forecast.record(Step(norm, 0.3 * norm, error=0.3, is_fresh=True))
    assert forecast.is_approximate
    assert (forecast.if_fresh(1e-6), forecast.if_old()) == pytest.approx((0.3, 0.3))


def test_slow_steps_do_not_go_on_for_ever_on_the_belief_that_no_jacobian_is_better():
    forecast = Forecast()
    for norm in (1.0, 0.7):
        forecast.record(Step(norm, 0.7 * norm, error=0.7, is_fresh=True))
    verdicts = []
    for _ in range(5):
        verdicts.append(update_pays(forecast.if_old(), forecast.if_fresh(0.1), 1e-8, COSTS))
        forecast.record(Step(0.1, 0.07, error=0.7, is_fresh=False))
    assert (verdicts[0], verdicts[-1]) == (False, True)


def test_a_saving_that_always_loses_is_tried_ever_more_rarely():
    guard, tries = Guard(frozenset(Saving)), []
    for chance in range(100):
        if guard.allows(Saving.FORCING):
            tries.append(chance)
            guard.judge([Saving.FORCING], have_won=False)
    assert tries == [0, 1, 3, 7, 15, 31, 63]
    assert guard.allows(Saving.OLD_PC)


def test_a_saving_that_wins_as_often_as_it_loses_is_never_withdrawn():
    guard = Guard(frozenset([Saving.FORCING]))
    for chance in range(20):
        assert guard.allows(Saving.FORCING)
        guard.judge([Saving.FORCING], have_won=chance % 2 == 1)
    assert not guard.allows(Saving.OLD_PC)


def test_a_jacobian_is_worn_when_its_steps_slow_down_and_never_otherwise():
    account = JacobianAccount()
    for _ in range(1000):
        account.charge(1e-3, COSTS)
    assert not account.is_worn
    for _ in range(2):
        account.charge(0.3, COSTS)
    assert account.is_worn


def test_a_jacobian_pays_at_once_only_with_enough_left_to_do():
    assert update_pays(0.3, 1e-3, 1e-8, COSTS)
    assert not update_pays(0.3, 1e-3, 1e-2, COSTS)
    assert not update_pays(0.3, 0.3, 1e-8, COSTS)


def test_a_preconditioner_is_due_when_its_lost_steps_reach_its_cost():
    account = PCAccount()
    account.charge(4, 1e-2, matches_jacobian=True)
    verdicts = []
    for _ in range(4):  # each loses 6 steps, and a build costs 20
        verdicts.append(account.rebuild_pays(5, 1e-1, 1e-2, 1e-2, COSTS))
        account.charge(10, 1e-2, matches_jacobian=False)
    assert verdicts == [False, False, False, True]


def test_costs_follow_the_counted_operations_and_fill_in_the_uncounted():
    counted = Operations(1000, 5000, pc_build_flops=5e6, pc_apply_flops=1e5, is_factorization=True)
    assert costs_of(counted).pc_build == pytest.approx(500, rel=0.05)
    uncounted = costs_of(counted._replace(pc_build_flops=0))
    assert 3 < uncounted.pc_build / uncounted.krylov_step < 10
    assert costs_of(counted._replace(colours=1000)).jacobian > 1000
    assert costs_of(counted._replace(colours=1000, jacobian_cost=7)).jacobian == 7


@pytest.mark.parametrize("loads_differ", [True, False])
def test_past_solves_foretell_a_smooth_series(loads_differ):
    system, predictor = Function(), Predictor()

    def solve(k):
        f = B * (1 + loads_differ * np.arange(len(B)) * k / 50)
        change = np.linalg.solve(A, f) if loads_differ else B * (1 + k / 10 + k**2 / 100)
        start, end = (Point(vector(u), vector(r)) for u, r in [(0 * B, -f), (change, 0 * B)])
        start.norm = np.linalg.norm(f)
        return start, end

    for k in range(8):
        assert predictor.add(system, *solve(k), system.vector()) is None
    (start, end), step = solve(8), system.vector()
    assert predictor.predict(system, start, step)
    # Repeating the last change would be 10% off.
    tolerance = 1e-6 if loads_differ else 0.02
    np.testing.assert_allclose(-gathered(step), gathered(end.u), rtol=tolerance)
    assert predictor.add(system, start, end, step) < tolerance


def test_past_solves_say_nothing_of_another_residual():
    system, predictor = Function(), Predictor()
    predictor.add(system, system.at(0), system.at(np.linalg.solve(A, B)), system.vector())
    other = Function(lambda u: np.eye(len(B))[0]).at(0)
    assert not predictor.predict(system, other, system.vector())


def test_gcr_has_the_iterates_of_gmres_and_serves_the_next_residual():
    system = Function()
    gcr = GCR(system, system.multiply, system.precondition, 5)
    rest, step = vector(B), vector(0 * B)
    norm = gcr.project(rest)
    for _ in range(5):
        norm = gcr.step(rest, norm)
    gcr.add_solution(step)
    powers = np.column_stack([np.linalg.matrix_power(A / 20, k + 1) @ B for k in range(5)])
    least = np.linalg.norm(B - powers @ np.linalg.lstsq(powers, B, rcond=None)[0])
    assert (norm, np.linalg.norm(B - A @ gathered(step))) == pytest.approx((least, least))
    assert gcr.project(vector(A @ B)) < 1e-12


def test_gcr_passes_a_plateau():
    system, first = Function(), np.eye(len(B))[0]

    def shift(v, out):
        vector(np.roll(gathered(v), 1)).copy(out)

    gcr, rest = GCR(system, shift, system.precondition, len(B)), vector(first)
    norms = [gcr.project(rest)]
    for _ in B:
        norms.append(gcr.step(rest, norms[-1]))
    assert norms[-2:] == pytest.approx([1, 0])


def test_a_fold_lies_on_the_way_to_any_root_but_the_near_one():
    system = Function(lambda u: u**3 - u)
    start, spare = system.at(0.8), system.point()
    crossings = [crosses_fold(system, start, system.at(root), spare) for root in (1, 0, -1)]
    assert crossings == [False, True, True]


class Decoupled(Function):
    """Each row is weight × (u − root), where the last one has its own weight."""

    operations, tolerances = Operations(len(B)), DEFAULTS
    is_direct, can_multiply, fields = False, True, 0

    def __init__(self, last_weight, root):
        self.weights = np.where(IS_LAST, last_weight, 1)
        super().__init__(lambda u: self.weights * (u - root))

    def multiply(self, v, out):
        vector(self.weights * gathered(v)).copy(out)

    def confirms(self, start, end):
        start, end = self.at(start), self.at(end)
        return Weights(self, self, Probes()).is_solved(end.f, start, end)


@pytest.mark.parametrize("weight", [1, 1e-12])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-9, 0), (1, 1e4)])
@pytest.mark.parametrize(("error", "is_solved"), [(1e-7, True), (1e-2, False)])
def test_one_wrong_entry_shows_in_any_units(weight, unit, offset, error, is_solved):
    units = np.where(IS_LAST, unit, 1)
    system = Decoupled(weight / unit, units * (offset + 1))
    assert system.confirms(units * offset, units * (offset + 1 + error * IS_LAST)) == is_solved


def test_a_row_that_has_underflowed_is_not_judged():
    root = np.where(IS_LAST, 0.0, 1.0)
    assert Decoupled(1, root).confirms(0, root + 1e-320)
    assert not Decoupled(1, root).confirms(0, root + 1e-200)
