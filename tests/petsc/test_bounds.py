"""Variable bounds, with PETSc's vinewtonrsls as the control."""

import argparse
import ctypes

import numpy as np
import pytest
from petsc4py import PETSc

import petsc_descent as pd
from benchmarks import bounds_differential
from conduction import Rod
from petsc_descent._cli.compare import _entrants
from petsc_descent._drivers.outcome import driver_of
from petsc_descent._petsc import calls
from support import (
    IS_COMPLEX,
    WORLD,
    SNESReason,
    c_callback,
    error_text,
    gathered,
    laplacian,
    make_snes,
    matrix,
    solve_snes,
    vector,
    view,
)

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("_replacing_always")]
NO_SAVINGS = "-snes_garm_globalization linesearch " + " ".join(
    f"-snes_garm_{saving} false"
    for saving in ("reuse_jacobian", "reuse_pc", "forcing", "secants", "predictor", "active_set")
)
FACTORS = "lu" if WORLD.size == 1 else "redundant"
ours = pytest.mark.parametrize("kind", ["garm", "vinewtonrsls"])
CEILING = 1.2


@pytest.fixture
def _replacing_always(replacing):
    pd.register(replace_newton=True)


def bounded(kind, options="", lower=0.0, upper=CEILING, **settings):
    """A rod whose middle would be hotter than the upper bound. "petsc" is the control."""
    declined = "-snes_replace_newton false" * (kind == "petsc")
    rod = Rod(kind.replace("petsc", "vinewtonrsls"), f"{options} {declined}", **settings)
    rod.bounds = [vector(bound + 0 * rod.u) for bound in (lower, upper)]
    rod.snes.setVariableBounds(*rod.bounds)
    return rod


def record(rod):
    return driver_of(rod.snes).record


def assert_same_answer(rod, control):
    assert min(rod.solve(), control.solve()) > 0
    np.testing.assert_allclose(rod.u, control.u, rtol=1e-6)
    assert (rod.u.real == CEILING).any()


@pytest.mark.parametrize("seed", [*range(len(bounds_differential.SOLVERS)), 50])
def test_seeded_problems_have_petscs_answer(seed):
    case = bounds_differential.Case.draw(seed)
    faults, ours, _ = bounds_differential.judge(case._replace(solves=min(case.solves, 3)))
    assert not faults
    assert ours["residuals"]


@ours
@pytest.mark.parametrize("pc", [FACTORS, "jacobi -ksp_rtol 1e-12"])
def test_with_no_savings_it_has_petscs_iterates_and_reason(kind, pc):
    rod, control = bounded(kind, f"-pc_type {pc} {NO_SAVINGS}"), bounded("petsc", f"-pc_type {pc}")
    assert rod.solve() == control.solve() > 0
    norms = [one.snes.getConvergenceHistory()[0] for one in (rod, control)]
    np.testing.assert_allclose(*norms, rtol=1e-6, atol=1e-10)
    np.testing.assert_array_equal(gathered(rod.snes.getFunction()[0]), rod.residual(rod.u))


@ours
def test_a_free_boundary_moves_many_cells_on_one_jacobian(kind):
    rod, control = (bounded(k, f"-pc_type {FACTORS}", n=150, load=15.0) for k in (kind, "petsc"))
    rod.nonlinearity = control.nonlinearity = 0
    assert_same_answer(rod, control)
    assert (rod.count("J"), control.count("J") > 15) == (1, True)
    assert 2 * record(rod)["PC builds"] < control.count("J")


@ours
def test_a_sequence_reuses_jacobians_while_the_active_set_grows(kind):
    rod, control = bounded(kind), bounded("petsc")
    for _ in range(25):
        assert min(rod.step(2e-3), control.step(2e-3)) > 0
    np.testing.assert_allclose(rod.u, control.u, rtol=1e-6)
    assert (rod.u.real == CEILING).any()
    assert 3 * rod.count("J") < control.count("J")


def test_a_linear_problem_that_changes_takes_one_step_a_solve():
    """As the damage in phase-field fracture does."""
    rod = bounded("garm", f"-pc_type {FACTORS} -snes_garm_delegate false", load=30.0)
    rod.nonlinearity = 0
    for _ in range(40):
        rod.stiffness = rod.stiffness * 1.03
        rod.load *= 1.04
        assert rod.solve() > 0
    assert driver_of(rod.snes)._totals["steps"] < 55


@ours
@pytest.mark.parametrize(
    "more", ["", "-snes_mf_operator", "-snes_mf -pc_type none", "-snes_fd", "-snes_fd_color"]
)
def test_no_residual_is_outside_the_bounds(kind, more):
    rod = bounded(kind, more)
    assert rod.solve(start=np.linspace(-3, 3, 24)) > 0
    assert all(u.real.min() >= 0 and u.real.max() <= CEILING for _, u in rod.calls)


def test_bounds_that_are_all_infinite_change_nothing():
    rod, free = bounded("garm", lower=PETSc.NINFINITY, upper=np.inf), Rod("garm")
    assert rod.solve() == free.solve() > 0
    np.testing.assert_array_equal(rod.u, free.u)
    assert record(rod) == record(free)


@ours
@pytest.mark.parametrize(
    ("bad", "words"), [(2.0, "are crossed"), (np.nan, "are NaN"), (np.inf, "are crossed")]
)
def test_bounds_that_leave_no_room_are_refused_on_every_rank(kind, bad, words):
    rod = bounded(kind, lower=np.r_[np.zeros(23), bad])
    with pytest.raises((ValueError, PETSc.Error)) as refusal:
        rod.solve(start=5.0)
    assert f"{words}: unknown 23" in error_text(refusal)
    assert not rod.calls
    assert (rod.u == 5).all()
    rod.bounds[0].set(0)
    assert rod.solve() > 0


@pytest.mark.parametrize(
    "more", ["-snes_garm_a 1", "-npc_snes_type nrichardson", "-snes_linesearch_type nleqerr"]
)
def test_what_would_not_keep_the_bounds_is_refused(more):
    with pytest.raises((ValueError, PETSc.Error)) as refusal:
        bounded("garm", more).solve()
    assert "variable bounds" in error_text(refusal)


@ours
def test_a_callback_gives_bounds_on_every_grid(kind, options):
    @c_callback(3)
    def ceiling(_, lower, upper):
        calls.from_handle("Vec", lower).set(PETSc.NINFINITY)
        calls.from_handle("Vec", upper).set(0.05)
        return 0

    def stiffness(size):
        return laplacian(size) * (size + 1) ** 2

    def residual(_, u, out):
        out.array[:] = (stiffness(u.size) @ gathered(u) - 1)[slice(*u.getOwnershipRange())]

    def jacobian(_, u, operator, out):
        for row in range(*u.getOwnershipRange()):
            for column in {max(row - 1, 0), row, min(row + 1, u.size - 1)}:
                out[row, column] = (2 if row == column else -1) * (u.size + 1) ** 2
        out.assemble()

    answers = []
    for settings in ("vinewtonrsls -snes_replace_newton false", f"{kind} -snes_replace_newton"):
        options.insertString(f"-snes_type {settings} -snes_grid_sequence 2 -pc_type mg")
        snes, grid = PETSc.SNES().create(), PETSc.DMDA().create([13], stencil_width=1)
        snes.setDM(grid)
        snes.setFunction(residual, None)
        snes.setJacobian(jacobian)
        calls.call("SNESVISetComputeVariableBounds", snes, ceiling)
        snes.setFromOptions()
        snes.solve(None, grid.createGlobalVec())
        assert snes.getConvergedReason() > 0
        answers.append(gathered(snes.getSolution()))
    assert (len(answers[1]), answers[1].real.max()) == (49, 0.05)
    np.testing.assert_allclose(*answers, rtol=1e-6)


@ours
def test_a_time_stepper_keeps_its_bounds(kind, options):
    def decay(_, t, u, rate, out):
        assert u.array_r.real.min(initial=0) >= 0
        out.array[:] = rate.array_r + 1

    def slope(_, t, u, rate, shift, operator, out):
        out.zeroEntries()
        out.shift(shift)

    options.insertString(f"-snes_type {kind} -ts_type beuler -ts_max_steps 10")
    ts, start = PETSc.TS().create(), np.linspace(0.05, 2, 7)
    ts.setIFunction(decay, vector(start))
    ts.setIJacobian(slope, matrix(np.eye(7)))
    ts.setTimeStep(0.1)
    calls.call("TSVISetVariableBounds", ts, vector(0 * start), vector(0 * start + 3))
    ts.setFromOptions()
    ts.solve(u := vector(start))
    np.testing.assert_allclose(gathered(u), np.maximum(start - 1, 0), atol=1e-9)
    assert driver_of(ts.getSNES())._totals["solves"] == 10


@ours
def test_an_update_hook_may_move_the_bounds(kind):
    rod = bounded(kind, upper=0.5)
    rod.snes.setUpdate(lambda _, iteration: rod.bounds[1].set(CEILING))
    assert_same_answer(rod, bounded("petsc"))


@ours
def test_the_zero_tolerance_and_the_monitor(kind, capfd):
    more = "-snes_vi_zero_tolerance 0.1 -snes_vi_monitor -snes_max_it 0"
    lines = []
    for rod in (bounded(kind, more), bounded("petsc", more)):
        rod.solve(start=np.r_[np.full(12, CEILING - 0.05), np.zeros(12)])
        PETSc.Sys.syncFlush()
        ctypes.CDLL(None).fflush(None)
        lines.append(capfd.readouterr().out.split(" Percent")[0].strip())
    assert lines[0] == lines[1]
    assert WORLD.rank or "upper constraints 10/12" in lines[0]


@ours
def test_a_short_step_is_no_success(kind):
    rod = bounded(kind, "-snes_stol 0.9 -snes_rtol 1e-10")
    assert rod.solve() == SNESReason.CONVERGED_FNORM_RELATIVE


@ours
def test_an_infinite_residual_on_a_bound_is_no_success(kind):
    snes = make_snes(kind, lambda u: np.full(3, np.inf), 3, lambda u: np.eye(3), "jacobi")
    snes.setVariableBounds(vector(np.zeros(3)), vector(np.ones(3)))
    solve_snes(snes, np.zeros(3))
    assert snes.getConvergedReason() < 0


@ours
@pytest.mark.parametrize("pc", [FACTORS, "jacobi"])
@pytest.mark.parametrize("roots", [[-1, 0.5], [-1, 2]], ids=["one free", "none free"])
def test_ranks_with_no_free_unknown(kind, pc, roots):
    snes = make_snes(kind, lambda u: u**3 - np.power(roots, 3), 2, lambda u: np.diag(3 * u**2), pc)
    snes.setVariableBounds(vector(np.full(2, 0.1)), vector(np.ones(2)))
    np.testing.assert_allclose(solve_snes(snes, [0.7, 0.7]), np.clip(roots, 0.1, 1), rtol=1e-7)
    assert snes.getConvergedReason() > 0


@pytest.mark.skipif(not IS_COMPLEX, reason="needs complex scalars")
def test_only_the_real_part_is_bounded():
    roots = np.array([0.5 + 2j, 3 + 0j])
    snes = make_snes("garm", lambda u: u - roots, 2, lambda u: np.eye(2), "jacobi")
    snes.setVariableBounds(vector(np.zeros(2)), vector(np.ones(2)))
    np.testing.assert_allclose(solve_snes(snes, np.zeros(2)), [0.5 + 2j, 1])


@ours
@pytest.mark.parametrize(("pc", "is_told"), [(FACTORS, True), ("jacobi", False), ("asm", False)])
def test_a_later_solve_has_the_reduced_jacobian_of_the_answer(kind, pc, is_told, recwarn):
    rod = bounded(kind, f"-pc_type {pc} -ksp_rtol 1e-12 -snes_garm_final_jacobian {is_told}")
    assert rod.solve() > 0
    ksp, is_free = rod.snes.getKSP(), rod.u.real < CEILING
    solution, ones = ksp.getOperators()[0].createVecs()
    ones.set(1)
    ksp.solve(ones, solution)
    found = gathered(solution) if solution.size < len(is_free) else gathered(solution)[is_free]
    np.testing.assert_allclose(rod.jacobian(rod.u)[is_free][:, is_free] @ found, 1, rtol=1e-8)


@ours
def test_the_bounds_are_released_with_the_snes(kind):
    rod = bounded(kind)
    assert rod.solve() > 0
    rod.snes.destroy()
    assert [bound.getRefCount() for bound in rod.bounds] == [1, 1]


@pytest.mark.parametrize("kinds", [("vinewtonrsls", "garm"), ("garm", "vinewtonrsls")])
def test_the_type_may_change_between_solves(kinds):
    rod = bounded(kinds[0], f"-pc_type {FACTORS}")
    assert rod.solve() > 0
    rod.snes.setType(kinds[1])
    rod.x.set(0)
    assert_same_answer(rod, bounded("petsc"))


def test_the_view_tells_which_solver_has_run(tmp_path):
    rod, control = bounded("vinewtonrsls"), bounded("petsc")
    assert_same_answer(rod, control)
    assert rod.snes.getType() == "vinewtonrsls"
    assert "GARM runs in place of PETSc's Newton" in view(rod.snes, tmp_path)
    assert "GARM" not in view(control.snes, tmp_path)


def test_the_programs_exception_passes_through_the_replacement():
    rod = bounded("vinewtonrsls")
    rod.residual = lambda u: 1 / 0
    with pytest.raises((ZeroDivisionError, PETSc.Error)) as caught:
        rod.solve()
    error = caught.value
    while error.__cause__:  # newer versions of petsc4py wrap it
        error = error.__cause__
    assert isinstance(error, ZeroDivisionError)


def test_a_redundancy_check_gets_petscs_solver():
    calls_of_check = []

    @c_callback(4)
    def check(snes, active, result, context):
        calls_of_check.append(ctypes.memset(result, 0, ctypes.sizeof(ctypes.c_void_p)))
        return 0

    rod = bounded("vinewtonrsls", f"-pc_type {FACTORS}")
    assert rod.solve() > 0
    calls.call("SNESVISetRedundancyCheck", rod.snes, check, None)
    rod.x.set(0)
    assert_same_answer(rod, bounded("petsc"))
    assert len(calls_of_check) == record(rod)["iterations by PETSc's Newton"]


def test_a_monitor_of_the_ksp_may_ask_for_the_inactive_set():
    sets = {}
    for kind in ("vinewtonrsls", "petsc"):
        rod, sets[kind] = bounded(kind, NO_SAVINGS), []

        def note(ksp, iteration, _, rod=rod, seen=sets[kind]):
            seen += [list(rod.snes.getVIInactiveSet().getIndices())] * (not iteration)

        rod.snes.getKSP().setMonitor(note)
        assert rod.solve() > 0
        assert not rod.snes.getVIInactiveSet()
    assert sets["vinewtonrsls"] == sets["petsc"] != []


def test_compare_races_only_the_solvers_that_keep_bounds():
    field = _entrants("snes", argparse.Namespace(methods=None), bool, has_bounds=True)
    assert {one.label.split(",")[0] for one in field} == {"vinewtonrsls", "vinewtonssls", "GARM"}


def test_many_short_solves_go_to_petscs_solver():
    rod, control = (bounded(kind, f"-pc_type {FACTORS}", n=6) for kind in ("vinewtonrsls", "petsc"))
    for _ in range(55):
        assert min(rod.step(1e-3), control.step(1e-3)) > 0
    np.testing.assert_allclose(rod.u, control.u, rtol=1e-6)
    assert (rod.u.real == CEILING).any()
    assert list(record(rod)) == ["iterations by PETSc's Newton"]
