"""Every nonlinear method behaves as a native SNES does."""

import ctypes
import itertools

import numpy as np
import pytest
from petsc4py import PETSc

from conduction import Rod
from petsc_descent._petsc import calls
from solvers import OUR_SNES, as_options, every_snes, new, our_snes, put
from support import (
    WORLD,
    SNESReason,
    error_text,
    gathered,
    laplacian,
    make_snes,
    record,
    solve_snes,
    vector,
)

pytestmark = pytest.mark.mpi

N = 12
A = (laplacian(N) + np.eye(N)) / 4
B = np.cos(np.arange(N)) / 2 + 0.2
ZERO = np.zeros(N)


def function(u):
    return A @ u + 0.1 * u**3 - B


def jacobian(u):
    return A + np.diag(0.3 * u**2)


def _snes(name, f=function, **settings):
    return make_snes(new(name), f, N, **settings)


def _assert_solves(snes, u0=ZERO):
    u = solve_snes(snes, u0)
    assert snes.getConvergedReason() > 0
    assert np.linalg.norm(function(u)) < 1e-7
    return u


@every_snes
def test_history_monitor_and_function_vector_follow_x(name):
    snes, seen = _snes(name), []

    def monitor(snes, iteration, norm):
        f = function(gathered(snes.getSolution()))
        np.testing.assert_allclose(gathered(snes.getFunction()[0]), f, atol=1e-14)
        assert norm == snes.getFunctionNorm() == pytest.approx(np.linalg.norm(f), abs=1e-14)
        assert iteration == snes.getIterationNumber() == len(seen)
        seen.append(norm)

    snes.setMonitor(monitor)
    u = _assert_solves(snes)
    assert seen == list(snes.getConvergenceHistory()[0])
    np.testing.assert_allclose(gathered(snes.getFunction()[0]), function(u), atol=1e-14)


@every_snes
def test_right_hand_side(name):
    u = solve_snes(_snes(name, lambda u: function(u) + B), ZERO, B)
    assert np.linalg.norm(function(u)) < 1e-7


@every_snes
def test_limits(name):
    for max_it in (0, 3):
        snes = _snes(name, max_it=max_it)
        solve_snes(snes, ZERO)
        assert snes.getIterationNumber() == max_it
        assert snes.getConvergedReason() == SNESReason.DIVERGED_MAX_IT

    snes = _snes(name, rtol=1e-13)
    snes.setMaxFunctionEvaluations(12)
    solve_snes(snes, ZERO)
    assert snes.getConvergedReason() == SNESReason.DIVERGED_FUNCTION_COUNT
    assert 12 <= snes.getFunctionEvaluations() <= 16


@our_snes
def test_default_limits_suit_a_first_order_method_and_the_users_are_kept(name, options):
    def limits(before=None):
        snes = PETSc.SNES().create()
        snes.setTolerances(max_it=before)
        snes.setFromOptions()
        return snes, (snes.max_it, snes.max_funcs)

    put(options, as_options(name, "snes"))
    snes, defaults = limits()
    assert defaults == (100_000, 300_000)
    snes.max_it = 50
    snes.setFromOptions()
    assert snes.max_it == 50
    assert limits(before=7)[1] == (7, 300_000)
    put(options, {"snes_max_it": 50, "snes_max_funcs": 10_000})
    assert limits()[1] == (50, 10_000)


@every_snes
def test_custom_test_gets_the_norms_of_x_and_the_step(name):
    snes, seen = _snes(name), {}

    def test(snes, iteration, norms):
        seen[iteration] = gathered(snes.getSolution()), norms
        return SNESReason.CONVERGED_ITS if iteration == 3 else 0

    snes.setConvergenceTest(test)
    solve_snes(snes, ZERO)
    assert (snes.getConvergedReason(), snes.getIterationNumber()) == (SNESReason.CONVERGED_ITS, 3)
    (before, _), (u, (size, step, norm)) = seen[2], seen[3]
    assert (size, norm) == pytest.approx((np.linalg.norm(u), np.linalg.norm(function(u))))
    assert name == "nrichardson" or step == pytest.approx(np.linalg.norm(u - before))


@our_snes
def test_tiny_steps_at_a_large_x_are_not_convergence(name):
    snes = _snes(name, lambda u: function(u - 1e9), rtol=1e-4, stol=1e-8)
    u = solve_snes(snes, ZERO + 1e9)
    assert snes.getConvergedReason() == SNESReason.CONVERGED_FNORM_RELATIVE
    assert np.linalg.norm(function(u - 1e9)) < 2e-4


@our_snes
def test_no_root_ends_with_a_reason_and_a_finite_x(name):
    snes = _snes(name, lambda u: abs(u) ** 2 + 1, max_it=300)
    assert np.isfinite(solve_snes(snes, ZERO + 0.5)).all()
    assert snes.getConvergedReason() < 0


@every_snes
def test_update_hook_runs_before_each_step(name):
    snes, steps = _snes(name), []
    snes.setUpdate(lambda snes, step: steps.append(step))
    _assert_solves(snes)
    assert steps == list(range(snes.getIterationNumber()))


@our_snes
def test_update_hook_may_move_x(name):
    snes, root = _snes(name), _assert_solves(_snes(name, rtol=1e-13))

    def jump(snes, step):
        if step == 2:
            vector(root + 1e-11).copy(snes.getSolution())

    snes.setUpdate(jump)
    _assert_solves(snes)
    assert snes.getIterationNumber() == 3


@our_snes
def test_residual_may_overwrite_the_solution_vector(name):
    u, snes = vector(ZERO), _snes(name)
    evaluate = snes.getFunction()[1][0]

    def like_dolfinx(snes, trial, out):
        trial.copy(u)
        evaluate(snes, u, out)

    snes.setFunction(like_dolfinx, vector(ZERO))
    snes.solve(None, u)
    assert np.linalg.norm(function(gathered(u))) < 1e-7


@pytest.mark.parametrize("name", [name for name in OUR_SNES if name != "GARM"])
def test_bounds_are_refused(name):
    snes = _snes(name)
    snes.setVariableBounds(vector(ZERO - 1), vector(ZERO + 1))
    with pytest.raises((ValueError, PETSc.Error)) as refusal:
        solve_snes(snes, ZERO)
    assert "bounds" in error_text(refusal)


@our_snes
def test_jacobian_is_evaluated_only_for_a_preconditioner(name):
    calls = []
    snes = _snes(name, jacobian=lambda u: calls.append(u) or jacobian(u))
    _assert_solves(snes)
    assert not calls

    snes = _snes(name, jacobian=lambda u: calls.append(u) or jacobian(u), pc="bjacobi")
    u = _assert_solves(snes)
    assert len(calls) == record(snes)["Jacobians"] >= 1
    calls.clear()
    snes.setTolerances(atol=1e-6)
    _assert_solves(snes, u)
    assert not calls


@our_snes
def test_without_any_jacobian_no_matrix_is_made(name):
    snes = _snes(name, pc="jacobi")
    _assert_solves(snes)
    assert not snes.getJacobian()[1]


@our_snes
@pytest.mark.parametrize("option", ["snes_mf", "snes_mf_operator", "snes_fd", "snes_fd_color"])
def test_finite_difference_jacobians(name, option, options):
    # Jacobi needs a diagonal, which -snes_mf does not have.
    snes = _snes(name, jacobian=jacobian, pc="none" if option == "snes_mf" else "jacobi")
    options[option] = True
    snes.setFromOptions()
    _assert_solves(snes)


@our_snes
@pytest.mark.parametrize("option", ["snes_lag_jacobian", "snes_lag_preconditioner"])
def test_lag(name, option, options):
    built_at = []
    snes = _snes(
        name, jacobian=lambda u: built_at.append(snes.its) or jacobian(u), pc="jacobi", rtol=1e-12
    )
    options[option] = 3
    snes.setFromOptions()
    _assert_solves(snes)
    due = list(range(0, snes.getIterationNumber(), 3))
    if (name, option) == ("GARM", "snes_lag_preconditioner"):  # J has no lag, and may be updated
        assert set(due) <= set(built_at)
        assert record(snes)["PC builds"] == len(due)
    else:
        assert built_at == due


@our_snes
def test_lag_once_and_never_again(name, options):
    calls = []
    snes = _snes(name, jacobian=lambda u: calls.append(u) or jacobian(u), pc="jacobi")
    options["snes_lag_jacobian"] = -2
    snes.setFromOptions()
    _assert_solves(snes)
    _assert_solves(snes)
    assert len(calls) == 1


def _bratu_on_a_grid(options, *settings, points=33):
    """A program with a DM and a residual, and neither matrix nor Jacobian."""

    def residual(snes, u, out):
        grid = snes.getDM()
        local = grid.createLocalVec()
        grid.globalToLocal(u, local)
        (size,), ((start, end),), ((first, _),) = grid.sizes, grid.ranges, grid.ghost_ranges
        values, h = np.pad(local.array_r, 1)[start - first : end - first + 2], 1 / (size - 1)
        index, middle = np.arange(start, end), values[1:-1]
        left, right = values[:-2] * (index > 1), values[2:] * (index < size - 2)
        inner = (2 * middle - left - right) / h - 2 * h * np.exp(middle)
        out.array[:] = np.where((index == 0) | (index == size - 1), 2 * middle / h, inner)
        local.destroy()

    put(options, *settings)
    snes = PETSc.SNES().create()
    snes.setDM(PETSc.DMDA().create([points], stencil_width=1))
    snes.setFunction(residual, None)
    snes.setFromOptions()
    snes.solve(None, snes.getDM().createGlobalVec())
    assert snes.getConvergedReason() > 0
    assert snes.getSolution().getSize() == 33
    assert snes.getSolution().max()[1] == pytest.approx(0.329035, abs=2e-5)
    return snes


@our_snes
@pytest.mark.parametrize("pc", [{}, {"pc_type": "mg", "pc_mg_levels": 3}], ids=["default", "mg"])
def test_dm_with_a_coloured_jacobian(name, pc, options):
    snes = _bratu_on_a_grid(options, as_options(name, "snes"), pc)
    assert record(snes)["Jacobians"] >= 1
    if pc:
        assert snes.getIterationNumber() < 40


@our_snes
def test_grid_sequencing(name, options):
    _bratu_on_a_grid(options, as_options(name, "snes"), {"snes_grid_sequence": 2}, points=9)


@every_snes
def test_as_a_fas_smoother(name, options):
    fas = {"snes_type": "fas", "snes_fas_levels": 3, "fas_levels_snes_max_it": 3}
    smoother = as_options(name, "snes", "fas_levels_") | {"fas_levels_pc_type": "none"}
    assert _bratu_on_a_grid(options, fas, smoother).getIterationNumber() < 30


@every_snes
@pytest.mark.parametrize(("outer", "side"), [("ngmres", "right"), ("nrichardson", "left")])
def test_as_a_nonlinear_preconditioner(name, outer, side, options):
    snes = _snes(outer)
    put(options, as_options(name, "snes", "npc_"), {"snes_npc_side": side, "npc_snes_max_it": 3})
    snes.setFromOptions()
    _assert_solves(snes)
    assert snes.getNPC().getIterationNumber() == 3


@every_snes
@pytest.mark.parametrize("side", ["left", "right"])
def test_with_a_nonlinear_preconditioner(name, side, options):
    if (name, side) == ("nrichardson", "right"):
        pytest.skip("PETSc's own Richardson does not offer this")
    snes = _snes(name, jacobian=jacobian)
    put(options, {"npc_snes_type": "newtonls", "snes_npc_side": side})
    snes.setFromOptions()
    _assert_solves(snes)
    assert snes.getIterationNumber() <= 8


def _failing_from(call, state):
    def f(u):
        assert np.isfinite(u).all()
        state["calls"] = state.get("calls", 0) + 1
        values = function(u)
        if call <= state["calls"] <= state.get("until", np.inf):
            values[-1] = np.nan  # an entry of the last rank's
        return values

    return f


@our_snes
@pytest.mark.parametrize("call", [1, 2, 12])
def test_nan_on_one_rank(name, call):
    state = {}
    snes = _snes(name, _failing_from(call, state))
    u = solve_snes(snes, ZERO)
    assert set(WORLD.allgather(snes.getConvergedReason())) == {-4}
    assert np.isfinite(u).all()
    if call > 1:
        np.testing.assert_allclose(gathered(snes.getFunction()[0]), function(u), atol=1e-14)

    state["until"], fresh = 0, _snes(name)
    _assert_solves(snes)
    _assert_solves(fresh)
    histories = (solver.getConvergenceHistory()[0] for solver in (snes, fresh))
    np.testing.assert_allclose(*histories, rtol=1e-6, atol=1e-14)


@our_snes
def test_a_shorter_step_is_tried_outside_the_domain(name):
    outside = []

    def logarithm(u):
        outside.append(u.real.min() <= 0.97)
        return np.full(N, np.inf) if outside[-1] else np.log(u)

    # From here the first step overshoots, and its length is still stable at the root.
    np.testing.assert_allclose(solve_snes(_snes(name, logarithm), ZERO + 1.4), 1, rtol=1e-6)
    assert any(outside)


@our_snes
def test_failed_preconditioner_on_one_rank(name):
    pivot = [1e-300]

    def spoiled(u):
        entries = jacobian(u)
        entries[0, 0] *= pivot[0]
        return entries

    snes = _snes(name, jacobian=spoiled, pc="bjacobi")
    assert not solve_snes(snes, ZERO).any()
    assert set(WORLD.allgather(snes.getConvergedReason())) == {SNESReason.DIVERGED_LINEAR_SOLVE}
    pivot[0] = 1
    _assert_solves(snes)


@every_snes
def test_inside_ts_a_failed_step_is_retried(name, options):
    def run(method, fails):
        def rate(ts, t, u, u_dot, out):
            values = gathered(u_dot) + function(gathered(u))
            values[-1] += np.nan if fails and ts.getTimeStep() > 0.3 else 0
            out.array[:] = values[slice(*out.getOwnershipRange())]

        ts, u = PETSc.TS().create(), vector(ZERO)
        ts.setOptionsPrefix(f"{fails}_")
        put(options, as_options(method, "snes", f"{fails}_"))
        ts.setType("beuler")
        ts.setIFunction(rate, vector(ZERO))
        ts.getSNES().getKSP().getPC().setType("none")
        ts.setTimeStep(1.0 if fails else 0.25)
        ts.setMaxTime(1.0)
        ts.setMaxSNESFailures(-1)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setFromOptions()
        ts.solve(u)
        return ts, gathered(u)

    ts, u = run(name, fails=True)
    assert (ts.getSNESFailures(), ts.getStepNumber()) == (1, 4)
    np.testing.assert_allclose(u, run("nrichardson", fails=False)[1], atol=1e-7)


with_newton = pytest.mark.parametrize("name", [*OUR_SNES, "newtonls"])
either_way = pytest.mark.parametrize("pc", ["none", "bjacobi"])


@with_newton
@either_way
def test_error_if_not_converged_raises_only_on_failure(name, pc):
    snes = _snes(name, jacobian=jacobian, pc=pc)
    snes.setErrorIfNotConverged(True)
    _assert_solves(snes)
    snes.max_it = 1
    with pytest.raises(PETSc.Error):
        solve_snes(snes, ZERO + 3)
    assert snes.getErrorIfNotConverged()


@with_newton
@pytest.mark.parametrize("pc", ["none", "jacobi"])
def test_a_custom_test_on_the_step_passes_only_near_the_root(name, pc):
    rod = Rod(name, f"-pc_type {pc}", n=10, load=1e3)

    def test(snes, iteration, norms):
        size, step, _ = norms
        return SNESReason.CONVERGED_SNORM_RELATIVE * (iteration > 0 and step < 1e-3 * max(size, 1))

    rod.snes.setConvergenceTest(test)
    assert rod.solve() > 0
    assert rod.error() < 1e-3


@with_newton
def test_a_start_at_the_level_of_rounding_converges_by_the_step(name):
    snes = _snes(name, jacobian=jacobian)
    root = _assert_solves(make_snes("newtonls", function, N, jacobian, rtol=1e-15, stol=1e-14))
    np.testing.assert_allclose(_assert_solves(snes, root), root, atol=1e-12)


@with_newton
@either_way
def test_solution_update_is_the_last_step(name, pc):
    snes, seen = _snes(name, jacobian=jacobian, pc=pc), []
    snes.setMonitor(lambda s, *_: seen.append([*map(gathered, (s.vec_sol, s.vec_upd))]))
    _assert_solves(snes)
    for (before, _), (after, update) in itertools.pairwise(seen):
        np.testing.assert_allclose(update, before - after, atol=1e-14)


@with_newton
@either_way
def test_a_forced_iteration_at_an_exact_root(name, pc, options):
    snes = _snes(name, lambda u: function(u) + B, jacobian=jacobian, pc=pc)
    put(options, {"snes_force_iteration": True, "snes_linesearch_type": "basic"})
    snes.setFromOptions()
    assert not solve_snes(snes, ZERO).any()
    assert (snes.getConvergedReason(), snes.its) == (SNESReason.CONVERGED_FNORM_ABS, 1)


@with_newton
def test_a_domain_error_has_its_own_reason(name):
    def outside(u):
        if WORLD.rank == WORLD.size - 1:
            calls.call("SNESSetFunctionDomainError", snes)
        return function(u)

    snes = _snes(name, outside, jacobian=jacobian, pc="jacobi")
    solve_snes(snes, ZERO)
    assert snes.getConvergedReason() == SNESReason.DIVERGED_FUNCTION_DOMAIN


@with_newton
@either_way
def test_the_pre_check_limits_every_step(name, pc):
    snes, seen = _snes(name, jacobian=jacobian, pc=pc), []

    def limit(x, step):
        size = step.norm(PETSc.NormType.INFINITY)
        step.scale(min(1, 0.1 / size))
        return size > 0.1

    snes.setLineSearchPreCheck(limit)
    snes.setMonitor(lambda s, *_: seen.append(gathered(s.vec_sol)))
    _assert_solves(snes)
    assert abs(np.diff(seen, axis=0)).max() == pytest.approx(0.1)


@with_newton
@either_way
def test_the_post_check_limits_every_step(name, pc):
    snes, seen = _snes(name, jacobian=jacobian, pc=pc), []

    @ctypes.PYFUNCTYPE(
        ctypes.c_int, *[ctypes.c_void_p] * 5, ctypes.POINTER(ctypes.c_bool), ctypes.c_void_p
    )
    def clip(search, x, step, trial, new_step, new_trial, context):
        x, trial = gathered(calls.from_handle("Vec", x)), calls.from_handle("Vec", trial)
        change = gathered(trial) - x
        vector(x + change * min(1, 0.1 / abs(change).max())).copy(trial)
        new_trial[0] = True
        return 0

    search = ctypes.c_void_p(calls.get("SNESGetLineSearch", snes, ctypes.c_void_p))
    calls.call("SNESLineSearchSetPostCheck", search, clip, None)
    snes.setMonitor(lambda s, *_: seen.append(gathered(s.vec_sol)))
    _assert_solves(snes)
    assert abs(np.diff(seen, axis=0)).max() == pytest.approx(0.1)


@with_newton
def test_the_residual_comes_just_before_each_jacobian(name):
    rod = Rod(name, "-pc_type jacobi -snes_lag_jacobian 2", n=10)
    assert rod.solve() > 0
    assert rod.count("J") > 1
    for (before, at), (kind, u) in itertools.pairwise(rod.calls):
        assert kind == "F" or (before == "F" and np.array_equal(at, u))


@with_newton
def test_a_lag_that_is_set_during_the_solve(name):
    built_at = []
    snes = _snes(
        name, jacobian=lambda u: built_at.append(snes.its) or jacobian(u), pc="jacobi", rtol=1e-10
    )
    root = _assert_solves(_snes("newtonls", jacobian=jacobian))

    def lag(snes, iteration, _):
        if iteration in (0, 1):
            calls.call("SNESSetLagJacobian", snes, calls.integer()(-2))

    snes.setMonitor(lag)
    _assert_solves(snes, root + 0.1)
    assert built_at == [0, 1]


@our_snes
def test_monitor_and_test_come_in_petscs_order(name):
    def order(method):
        snes, seen = _snes(method, jacobian=jacobian), []
        snes.setMonitor(lambda _, iteration, norm: seen.append(("monitor", iteration)))
        snes.setConvergenceTest(lambda _, its, norms: seen.append(("test", its)) or 2 * (its == 2))
        solve_snes(snes, ZERO)
        return seen

    assert order(name) == order("newtonls")


@with_newton
@pytest.mark.parametrize(
    "settings",
    [
        "-pc_type jacobi -ksp_diagonal_scale -ksp_diagonal_scale_fix -snes_lag_preconditioner 2",
        "-snes_mf_operator -ksp_type fgmres -pc_type ksp -pc_use_amat -ksp_pc_type jacobi",
    ],
    ids=["scaled", "matrix-free inside the PC"],
)
def test_what_the_ksp_does_around_its_preconditioner(name, settings):
    rod = Rod(name, settings, n=10, load=5.0)
    assert rod.solve() > 0
    assert rod.error() < 1e-6
