"""GARM's savings never make an answer worse than Newton's, nor a failure much dearer."""

import numpy as np
import pytest

from conduction import Rod
from support import IS_COMPLEX, SNESReason, gathered, record, vector

pytestmark = pytest.mark.mpi
with_control = pytest.mark.parametrize("name", ["GARM", "newtonls"])
real_only = pytest.mark.skipif(IS_COMPLEX, reason="it compares values")
COSTS = [
    "",
    "-snes_garm_residual_cost 0.1 -snes_garm_jacobian_cost 1e5",
    "-snes_garm_residual_cost 1e3 -snes_garm_jacobian_cost 1",
]


class Traced(Rod):
    """The second half of u is a trace field that decays, in units of its own."""

    unit = weight = rate = 1.0

    def _scales(self, factor):
        return np.repeat([1, factor], len(self.stiffness) // 2)

    def residual(self, u):
        (heat, trace), (old_heat, old_trace) = (
            np.split(values / self._scales(self.unit), 2) for values in (u, self.old)
        )
        decay = self.rate * trace**2 * (1 + heat / 300)
        changes = np.r_[heat - old_heat, trace - old_trace] / self.dt
        return self._scales(self.weight) * (changes + np.r_[heat / 10 - self.load, decay])

    def jacobian(self, u):
        heat, trace = np.split(u / self._scales(self.unit), 2)
        slopes = np.r_[0.1 + 0 * heat, 2 * self.rate * trace * (1 + heat / 300)]
        entries = np.diag(1 / self.dt + slopes) + np.diag(self.rate * trace**2 / 300, -len(heat))
        return self._scales(self.weight)[:, None] * entries / self._scales(self.unit)


def _traced(name, options, unit, weight):
    rod = Traced(name, options, n=8)
    rod.unit, rod.weight = unit, weight
    vector(np.r_[np.full(4, 300.0), unit * np.linspace(1, 2, 4)]).copy(rod.x)
    return rod


@pytest.mark.parametrize("costs", COSTS)
@pytest.mark.parametrize("rtol", [1e-8, 1e-3])
@pytest.mark.parametrize(("unit", "weight"), [(1e-9, 1e-9), (1e-3, 1e-10), (1e-8, 1)])
def test_a_trace_field_is_as_accurate_as_newtons(unit, weight, rtol, costs):
    options = f"-snes_rtol {rtol} -redundant_pc_factor_zeropivot 1e-100"
    ours, newton = (
        _traced(name, f"{options} {costs}", unit, weight) for name in ("GARM", "newtonls")
    )
    exact = _traced("newtonls", "-snes_rtol 1e-13", 1, 1)
    for step in range(20):
        start = ours.u
        for rod in (ours, newton, exact):
            rod.load, rod.rate = 30 + np.sin(step), 40.0 if step in (7, 8) else 1.0
            vector(start / ours._scales(unit / rod.unit)).copy(rod.x)
            assert rod.step(0.02) > 0
        change = abs(exact.u - start / ours._scales(unit))[4:].max()
        error, newtons = (abs(rod.u[4:] / unit - exact.u[4:]).max() for rod in (ours, newton))
        assert error <= max(2 * newtons, 1e-3 * change)


@real_only
@with_control
@pytest.mark.parametrize("offset", [0, 300, 1e5])
@pytest.mark.parametrize("count", [7, 12, 23])
def test_a_sweep_to_a_fold_and_back_keeps_its_branch(name, offset, count):
    class Bistable(Rod):
        def residual(self, u):
            return (u - offset) ** 3 - 3 * (u - offset) - self.load

        def jacobian(self, u):
            return np.diag(3 * (u - offset) ** 2 - 3)

    rod, loads = Bistable(name, "-snes_stol 1e-13", n=3), np.linspace(-3, 1.98, count)
    vector(np.full(3, offset - 2.0)).copy(rod.x)
    for rod.load in [*loads, *loads[-2::-1]]:
        assert rod.solve() > 0
        assert rod.u.max() - offset < -1


@pytest.mark.parametrize("start", ["zero", "the answer"])
def test_a_start_that_is_already_the_answer(start):
    rod = Rod("GARM", load=0.0 if start == "zero" else 40.0)
    assert rod.solve() > 0
    assert rod.solve() > 0
    answer = rod.u
    assert min(rod.solve() for _ in range(3)) > 0
    np.testing.assert_allclose(rod.u, answer, rtol=1e-12)


def _past_the_fold(name, options=""):
    rod = Rod(name, options, load=0.0)
    rod.nonlinearity = 0.0
    for rod.heating in (1.0, 2.0, 3.0, 3.3):
        assert rod.solve() > 0
    rod.heating, rod.calls = 3.7, []
    assert rod.solve() < 0
    return rod


@real_only
def test_a_failure_keeps_to_its_budget():
    rod = _past_the_fold("GARM")
    counts = record(rod.snes)
    assert counts["recoveries"] == 1
    # Each line search of Newton's takes at most 40 residuals, and mostly a quarter of that.
    assert rod.count("F") <= 40 * counts["Newton steps"]
    assert counts["steps"] - counts["Newton steps"] < rod.count("F") / 2


@real_only
@pytest.mark.parametrize("limit", [6, 9, 14])
def test_the_limit_on_iterations_caps_the_jacobians(limit):
    search = "-snes_linesearch_type basic -snes_divergence_tolerance -1"
    assert _past_the_fold("GARM", f"-snes_max_it {limit} {search}").count("J") <= limit


class Kinked(Rod):
    """Total variation: Newton's steps are damped for long."""

    def residual(self, u):
        jumps = np.diff(u)
        return u - self.load - np.diff(jumps / np.sqrt(jumps**2 + 1e-7), prepend=0, append=0)

    def jacobian(self, u):
        differences = np.diff(np.eye(len(u)), axis=0)
        weights = 1e-7 / (np.diff(u) ** 2 + 1e-7) ** 1.5
        return np.eye(len(u)) + differences.T @ (weights[:, None] * differences)


@real_only
@pytest.mark.parametrize("limit", [300, 10_000])
def test_a_long_damped_solve_follows_newtons_path(limit):
    signal = 3 * np.random.default_rng(1).random(24)
    newton, ours = (
        Kinked(name, f"-snes_max_it {limit}", load=signal) for name in ("newtonls", "GARM")
    )
    assert min(newton.solve(signal), ours.solve(signal)) > 0
    assert newton.count("J") > 10
    assert ours.count("J") <= newton.count("J") + 3
    np.testing.assert_allclose(ours.u, newton.u, rtol=1e-6)


def test_a_success_by_the_programs_own_loose_test_is_confirmed_first():
    rod = Rod("GARM", "-pc_type jacobi", load=3.0)
    rod.snes.setConvergenceTest(lambda _, iteration, norms: 2 * (iteration > 0))
    assert rod.solve() == SNESReason.CONVERGED_FNORM_ABS
    assert rod.snes.getIterationNumber() == 1
    assert rod.error() < 1e-3


@real_only
def test_a_damped_step_of_newtons_is_reported_in_full():
    def updates(name):
        rod, seen = Rod(name, load=1e4), []
        rod.snes.setMonitor(lambda snes, *_: seen.append(gathered(snes.getSolutionUpdate())))
        assert rod.solve() > 0
        return seen[1]

    np.testing.assert_allclose(updates("GARM"), updates("newtonls"), rtol=1e-6)


def test_a_success_past_failed_linear_solves_is_confirmed():
    rod = Rod("GARM", "-pc_type jacobi -ksp_max_it 6 -snes_garm_forcing false -snes_rtol 1e-2")
    reason = rod.solve()
    assert (
        Rod("newtonls", "-pc_type jacobi -ksp_max_it 6").solve() == SNESReason.DIVERGED_LINEAR_SOLVE
    )
    assert reason < 0 or rod.error() < 1e-3


@pytest.mark.parametrize("dt", [0.003, 0.03])
def test_a_limit_on_residuals_that_is_just_enough_for_newton(dt):
    newton = Rod("newtonls")
    assert newton.step(dt) > 0
    assert Rod("GARM", f"-snes_max_funcs {newton.count('F') + 1}").step(dt) > 0


def test_a_modest_limit_on_residuals_is_not_spent_on_steps_without_a_jacobian():
    options = "-pc_type jacobi -snes_garm_residual_cost 1 -snes_garm_depth 5 -snes_max_funcs 60"
    assert Rod("GARM", options, n=80, load=3.0).solve() > 0
