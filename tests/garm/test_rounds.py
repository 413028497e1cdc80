"""GARM keeps the contract of Newton's method, which is the control wherever it can be."""

import numpy as np
import pytest
from petsc4py import PETSc

import petsc_descent as pd
from conduction import Rod
from support import (
    IS_COMPLEX,
    SNESReason,
    gathered,
    laplacian,
    make_snes,
    record,
    solve_snes,
    vector,
    view,
)

pytestmark = pytest.mark.mpi
with_control = pytest.mark.parametrize("name", ["GARM", "newtonls"])
WEAK = "-pc_type jacobi"
CONFIGURATIONS = [
    "",
    "-ksp_type preonly",
    "-snes_linesearch_type basic",
    "-snes_linesearch_type l2",
    "-snes_linesearch_type basic -snes_linesearch_damping 0.7",
    WEAK,
    f"{WEAK} -ksp_type bcgs",
    "-pc_type bjacobi -snes_mf_operator",
    "-snes_mf",
    "-ksp_diagonal_scale -ksp_diagonal_scale_fix",
    "-pc_type eisenstat",
    "-ksp_type lsqr -pc_type jacobi -ksp_rtol 1e-12",
    "-ksp_type fgmres -pc_type ksp -ksp_ksp_rtol 0.1 -ksp_pc_type jacobi",
    "-ksp_type fgmres -pc_type fieldsplit -pc_fieldsplit_block_size 2",
    "-snes_ksp_ew",
    "-snes_max_funcs 16",
    "-snes_lag_jacobian 2 -snes_lag_jacobian_persists",
    "-snes_error_if_not_converged",
]


def _rod(name, options="", **settings):
    rod = Rod(name, options, **settings)
    if "snes_mf" in options and "operator" not in options:
        rod.snes.getKSP().getPC().setType("none")
    return rod


@pytest.mark.parametrize("configuration", CONFIGURATIONS)
def test_solves_what_newton_solves_in_no_more_iterations(configuration):
    newton, ours = (_rod(name, configuration, load=20.0) for name in ("newtonls", "GARM"))
    for dt in (0.01, 0.01, 0.3, np.inf):
        assert newton.step(dt) > 0
        assert ours.step(dt) > 0
        assert ours.snes.getIterationNumber() <= newton.snes.getIterationNumber() + 1
        np.testing.assert_allclose(ours.u, newton.u, rtol=1e-6)


@pytest.mark.parametrize("load", [3.0, 40.0, 1e3, 1e5])
@pytest.mark.parametrize("pc", ["", "-pc_type bjacobi", WEAK])
def test_a_limit_that_is_just_enough_for_newton(load, pc):
    newton = Rod("newtonls", pc, load=load)
    assert newton.solve() > 0
    ours = Rod("GARM", f"{pc} -snes_max_it {newton.snes.getIterationNumber()}", load=load)
    assert ours.solve() > 0
    assert ours.error() < 1e-7


@with_control
def test_a_loose_linear_tolerance_makes_more_iterations(name):
    rods = [Rod(name, f"{WEAK} -ksp_rtol {rtol}", load=0.01, n=16) for rtol in (1e-9, 0.2)]
    assert min(rod.step(1e-3) for rod in rods) > 0
    assert rods[0].snes.getIterationNumber() + 2 <= rods[1].snes.getIterationNumber()


@pytest.mark.parametrize(
    ("options", "counted"),
    [
        ("", "rounds"),
        ("-snes_mf -pc_type none", "rounds"),
        ("-pc_type none", "steps"),
        ("-snes_garm_count steps", "steps"),
        ("-pc_type none -snes_garm_count rounds", "rounds"),
    ],
)
def test_what_an_iteration_is(options, counted):
    rod = Rod("GARM", options)
    assert rod.solve() > 0
    assert rod.snes.getIterationNumber() == record(rod.snes)[counted]
    assert (rod.snes.getIterationNumber() <= 12) == (counted == "rounds")


@with_control
@pytest.mark.parametrize("pc", ["", WEAK, "-snes_mf -pc_type none"])
def test_time_steps_into_a_steady_state(name, pc):
    rod = Rod(name, pc, n=12)
    assert min(rod.step(0.1) for _ in range(30)) > 0
    assert rod.snes.getConvergedReason() == SNESReason.CONVERGED_SNORM_RELATIVE
    rod.dt = np.inf
    assert rod.error() < 1e-7


@with_control
@pytest.mark.parametrize("pc", ["", WEAK])
@pytest.mark.parametrize("stol", [1e-4, 1e-10])
def test_the_step_tolerance_alone_bounds_the_error(name, pc, stol):
    rod = Rod(name, f"{pc} -snes_rtol 0 -snes_atol 0 -snes_stol {stol}")
    for dt in (0.01, 0.01, 0.01, 1):
        assert rod.step(dt) == SNESReason.CONVERGED_SNORM_RELATIVE
        assert rod.error() < stol


@with_control
@pytest.mark.parametrize("rows", [slice(None), slice(0, 8)], ids=["all", "some"])
def test_a_jacobian_that_has_become_far_too_stiff_is_no_convergence(name, rows):
    rod = Rod(name)
    assert rod.solve(1.0) > 0
    short = np.full(24, 0.01)
    short[rows] = 1e-14
    assert min(rod.step(short) for _ in range(3)) > 0
    rod.load = 80.0
    assert rod.step(0.01) > 0
    assert rod.error() < 1e-7


@with_control
def test_a_tolerance_below_rounding_fails_within_newtons_limit(name):
    """Rounding decides whether the line search gives up first."""
    rod = Rod(name, "-snes_rtol 0 -snes_atol 0 -snes_stol 0")
    assert rod.solve() in (SNESReason.DIVERGED_LINE_SEARCH, SNESReason.DIVERGED_MAX_IT)
    assert rod.error() < 1e-13
    assert rod.snes.getIterationNumber() < 2 * 50


def test_small_time_steps_share_a_jacobian_and_gain_from_the_past():
    # PETSc counts four times the flops for complex scalars, which makes a Jacobian look cheaper.
    rod = Rod("GARM", "-snes_garm_jacobian_cost 280" * IS_COMPLEX)
    assert min(rod.step(2e-4) for _ in range(40)) > 0
    assert rod.count("J") <= 4
    assert rod.count("F") <= 4 * 40
    assert record(rod.snes)["guesses from past solves"] == 1


@pytest.mark.parametrize("change", [{"dt": 10.0}, {"load": -500.0}, {"nonlinearity": 300.0}])
def test_recovers_at_once_from_a_change(change):
    newton, ours = rods = Rod("newtonls"), Rod("GARM")
    for rod in rods:
        assert min(rod.step(1e-3) for _ in range(12)) > 0
        vars(rod).update(change, calls=[])
        assert rod.step(rod.dt) > 0
    np.testing.assert_allclose(ours.u, newton.u, rtol=1e-6)
    assert ours.snes.getIterationNumber() <= newton.snes.getIterationNumber() + 1
    assert ours.count("J") <= newton.count("J")


def test_a_matrix_that_the_program_has_changed_is_not_kept():
    rod = Rod("GARM")
    assert rod.step(1e-3) > 0
    rod.snes.getJacobian()[0].zeroEntries()
    assert rod.step(1e-3) > 0
    assert rod.error() < 1e-7
    assert record(rod.snes).get("steps refused", 0) == 0


@with_control
@pytest.mark.parametrize("pc", ["", WEAK])
def test_the_residual_comes_just_before_each_jacobian_and_last_of_all(name, pc):
    rod = Rod(name, pc, load=1e4)
    for dt in (1e-3, 1e-3, 1, 1e3, 1e3, 1e3):
        assert rod.step(dt) > 0
        assert name != "GARM" or np.array_equal(rod.calls[-1][1], rod.u)
    for (before, at), (kind, u) in zip(rod.calls, rod.calls[1:], strict=False):
        assert kind == "F" or (before == "F" and np.array_equal(at, u))


@pytest.mark.parametrize("pc", ["", WEAK])
@pytest.mark.parametrize("start", [0.0, 3.0], ids=["stable", "unstable"])
def test_continuation_stays_on_newtons_branch_up_to_the_fold(pc, start):
    rods = [Rod(name, pc, n=80, load=0.0) for name in ("newtonls", "GARM")]
    for rod in rods:
        rod.nonlinearity = 0.0
        vector(start * np.sin(np.linspace(0, np.pi, 82)[1:-1])).copy(rod.x)
    rods[0].snes.getKSP().getPC().setType("redundant")
    for heating in (2.0, 3.0, 3.4, 3.5, 3.512, 3.51, 3.5):
        for rod in rods:
            rod.heating = heating
            assert rod.solve() > 0
        np.testing.assert_allclose(rods[1].u, rods[0].u, rtol=1e-4)


@with_control
def test_earlier_solves_do_not_draw_a_good_guess_to_another_root(name):
    class Buckled(Rod):
        def residual(self, u):
            return self.stiffness @ u - 25 * u + 10 * u**3 - 0.1

        def jacobian(self, u):
            return self.stiffness + np.diag(30 * u**2 - 25)

    rod, mode = Buckled(name), np.sin(np.linspace(0, np.pi, 26)[1:-1])
    for height in np.random.default_rng(0).choice([-2.2, -1.1, -1.05, 1.05, 1.1, 1.5, 2.2], 40):
        assert rod.solve(height * mode) > 0
        assert rod.u[12] == pytest.approx(1.4 * np.sign(height), abs=0.05)


@with_control
@pytest.mark.parametrize("pc", ["-pc_type jacobi", "-pc_type bjacobi", "-pc_type sor"])
@pytest.mark.parametrize("penalty", [1e6, 1e10, 1e20])
def test_a_penalty_that_outweighs_the_other_equations(name, pc, penalty):
    class Penalised(Rod):
        def residual(self, u):
            return super().residual(u) + weights * (u - self.end)

        def jacobian(self, u):
            return super().jacobian(u) + np.diag(weights)

    weights = penalty * np.eye(24)[0] * 625
    rod = Penalised(name, f"{pc} -ksp_rtol 1e-9")
    rod.nonlinearity = 0.0
    for rod.end, rod.load in [(1, 10), (2, 10), (3, 10), (4, -30)]:
        assert rod.solve() > 0
        assert rod.error() < 1e-4


@pytest.mark.parametrize("options", ["", "-snes_linesearch_type basic", "-snes_mf -pc_type none"])
def test_steps_cut_short_at_a_fence_are_a_failure_that_leaves_the_last_iterate(options):
    class Fenced(Rod):
        def residual(self, u):
            return super().residual(u) + (np.nan if u.real.max() > 1.2 else 0)

    rod, seen = Fenced("GARM", options, load=20.0), []
    rod.snes.setMonitor(lambda *_: seen.append(rod.u))
    assert rod.solve() < 0
    np.testing.assert_array_equal(rod.u, seen[-1])
    np.testing.assert_allclose(gathered(rod.snes.getFunction()[0]), rod.residual(rod.u))


def test_a_shell_operator_is_updated_no_more_often_than_by_newton():
    def jacobians(name):
        rod = Rod(name)

        class Shell:
            def mult(self, _, v, out):
                at = next(u for kind, u in reversed(rod.calls) if kind == "J")
                vector(rod.jacobian(at) @ gathered(v)).copy(out)

        _, entries, (fill, *_) = rod.snes.getJacobian()
        shell = PETSc.Mat().createPython(entries.getSizes(), Shell())
        shell.setUp()
        rod.snes.setJacobian(fill, shell, entries)
        assert min(rod.step(0.01) for _ in range(5)) > 0
        assert rod.error() < 1e-7
        return rod.count("J")

    assert jacobians("GARM") <= jacobians("newtonls") + 1


def test_another_preconditioner_starts_afresh():
    rod = Rod("GARM")
    assert min(rod.step(1e-3) for _ in range(3)) > 0
    rod.snes.getKSP().getPC().setType("jacobi")
    assert rod.step(1e-3) > 0
    assert record(rod.snes)["PC builds"] == 1


def test_an_approximate_jacobian_is_accelerated():
    class Picard(Rod):
        def jacobian(self, u):
            return self.stiffness * (1 + u**2 / 3)

    newton, ours = Picard("newtonls", load=10.0), Picard("GARM", load=10.0)
    assert min(newton.solve(), ours.solve()) > 0
    np.testing.assert_allclose(ours.u, newton.u, rtol=1e-6)
    assert 3 * ours.count("J") <= newton.count("J")


def test_a_jacobian_of_the_wrong_sign_still_serves_as_a_preconditioner():
    class Wrong(Rod):
        def jacobian(self, u):
            return -self.stiffness

    assert Wrong("newtonls").solve() < 0
    rod = Wrong("GARM")
    assert rod.solve() > 0
    assert np.linalg.norm(rod.residual(rod.u)) < 1e-5


@with_control
def test_a_null_space(name):
    periodic = laplacian(12) - np.eye(12, k=11) - np.eye(12, k=-11)
    load = np.sin(np.arange(12) * np.pi / 6)
    differences = np.roll(np.eye(12), 1, axis=0) - np.eye(12)

    def function(u):
        return periodic @ u + differences.T @ (differences @ u) ** 3 - load

    def jacobian(u):
        return periodic + differences.T @ np.diag(3 * (differences @ u) ** 2) @ differences

    snes = make_snes(pd.GARM() if name == "GARM" else name, function, 12, jacobian, "jacobi")
    snes.getJacobian()[0].setNullSpace(PETSc.NullSpace().create(constant=True))
    u = solve_snes(snes, np.arange(12.0) ** 2 / 100)
    assert snes.getConvergedReason() > 0
    assert u.mean() == pytest.approx((np.arange(12.0) ** 2).mean() / 100)


@pytest.mark.parametrize("options", ["", "-snes_garm_count steps", "-pc_type none"])
def test_a_residual_that_vanishes_at_infinity_is_no_success(options):
    class Fading(Rod):
        def residual(self, u):
            return u / (1 + u**2)

        def jacobian(self, u):
            return np.diag((1 - u**2) / (1 + u**2) ** 2)

    rod = Fading("GARM", options, n=3)
    assert rod.solve(2.0) < 0 or abs(rod.u).max() < 1e-6


@pytest.mark.parametrize("name", ["GARM", "newtonls"])
def test_a_step_that_is_short_only_far_out_is_no_success(name):
    class Drifting(Rod):
        """Its Jacobian is singular to rounding where u₀ is solved. u₁ spoils a row far out."""

        def residual(self, u):
            return np.array([u[0] - 1, 1e-7, (1e-16 * u[1]) ** 4])

        def jacobian(self, u):
            return np.diag([1, 1e-22 if abs(u[0] - 1) + abs(u[1]) < 1e-3 else 1, 1])

    options = "-snes_linesearch_type basic -ksp_type preonly -pc_type jacobi"
    rod = Drifting(name, options, n=3)
    expected = SNESReason.DIVERGED_DTOL if name == "GARM" else SNESReason.CONVERGED_SNORM_RELATIVE
    assert rod.solve(0.0) == expected


def test_a_rescue_stays_below_the_divergence_tolerance():
    snes = make_snes(pd.GARM(), lambda u: abs(u) ** 2 + 1, 4)
    snes.setOptionsPrefix("rescue_")
    PETSc.Options()["rescue_snes_divergence_tolerance"] = 3
    snes.setFromOptions()
    solve_snes(snes, np.linspace(0.3, 1, 4))
    assert snes.getConvergedReason() == SNESReason.DIVERGED_LINE_SEARCH


@pytest.mark.parametrize("name", ["GARM", "ARDM", "newtonls"])
def test_a_persistent_preconditioner_lag(name):
    class Counting:
        builds = 0

        def setUp(self, pc):
            self.builds += 1
            self.inverse = np.linalg.inv(rod.jacobian(rod.u))

        def apply(self, pc, f, out):
            vector(self.inverse @ gathered(f)).copy(out)

    rod = Rod(name, "-snes_lag_preconditioner 5 -snes_lag_preconditioner_persists -pc_type python")
    rod.snes.getKSP().getPC().setPythonContext(pc := Counting())
    iterations = 0
    for _ in range(8):
        assert rod.step(2e-3) > 0
        iterations += rod.snes.getIterationNumber()
    assert pc.builds == -(-iterations // 5)


def test_view_says_what_it_did(tmp_path):
    rod = Rod("GARM")
    assert min(rod.step(0.1) for _ in range(2)) > 0
    text = view(rod.snes, tmp_path)
    assert f"rounds: {rod.snes.getIterationNumber()}\n" in text
    assert f"{rod.count('J')} Jacobians" in text
    assert all(f" {name}: " in text for name in ("steps", "Jacobians", "PC builds"))
