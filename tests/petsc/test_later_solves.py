"""Programs solve with the SNES's KSP afterwards. PETSc's Newton is the control."""

import warnings

import numpy as np
import pytest
from petsc4py import PETSc

from conduction import Rod
from petsc_descent._petsc import calls
from solvers import OUR_SNES, with_newton_and_replaced
from support import WORLD, c_callback, gathered, vector

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.usefixtures("replacing"),
    pytest.mark.filterwarnings("ignore:the program uses the SNES's KSP"),
]
DIRECT = "-ksp_type preonly"
ONES = np.ones(12)


def _solved(name, options):
    """After small changes of the load, for which GARM would keep its first Jacobian."""
    rod = Rod(name, f"{options} -snes_rtol 1e-11 -snes_stol 1e-12", n=12)
    for rod.load in (6.0, 6.3, 6.6, 6.9):
        assert rod.solve() > 0
    return rod


def _adjoint(rod):
    rod.snes.getKSP().solveTranspose(vector(ONES), adjoint := vector(0 * ONES))
    return gathered(adjoint)


def _from_the_start(name):
    return f"-snes_{name.lower().replace('replaced', 'garm')}_final_jacobian"


@with_newton_and_replaced
@pytest.mark.parametrize("ksp_options", [DIRECT, "-ksp_rtol 1e-10"])
def test_an_adjoint(name, ksp_options):
    rod = _solved(name, ksp_options)
    answer, jacobians = rod.u, rod.count("J")
    rod.x.set(7)  # the program moves on
    for _ in range(2):
        np.testing.assert_allclose(rod.jacobian(answer).T @ _adjoint(rod), 1, rtol=1e-4)
    assert (rod.u == 7).all()
    assert rod.count("J") <= jacobians + 1
    assert rod.solve(answer / 2) > 0


@with_newton_and_replaced
@pytest.mark.parametrize(
    "pc",
    [
        "-pc_type bjacobi -sub_pc_type lu",
        "-pc_type composite -pc_composite_pcs bjacobi -sub_0_sub_pc_type lu",
        "-pc_type mg -mg_levels_ksp_type preonly -mg_levels_pc_type bjacobi",
    ],
)
def test_inner_factors_are_new_too(name, pc):
    rod = _solved(name, f"{pc} -ksp_rtol 1e-12")
    rod.snes.getKSP().setType("preonly")
    rank_of = np.searchsorted(rod.x.getOwnershipRanges(), np.arange(12), side="right")
    blocks = rod.jacobian(rod.u) * (rank_of == rank_of[:, None])
    np.testing.assert_allclose(blocks.T @ _adjoint(rod), 1, rtol=1e-4)


@with_newton_and_replaced
def test_a_block_of_right_hand_sides(name):
    rod = _solved(name, DIRECT)
    b = PETSc.Mat().createDense((rod.x.getSizes(), 2))
    b.setUp()
    b.getDenseArray()[:] = 1
    b.assemble()
    for _ in range(2):
        calls.call("KSPMatSolve", rod.snes.getKSP(), b, y := b.duplicate())
        columns = np.concatenate(WORLD.allgather(y.getDenseArray().copy()))
        np.testing.assert_allclose(rod.jacobian(rod.u) @ columns, 1, rtol=1e-4)


@with_newton_and_replaced
@pytest.mark.parametrize("from_the_start", [False, True])
def test_after_eisenstat_and_walker(name, from_the_start):
    rod = _solved(name, "-pc_type jacobi -snes_ksp_ew " + _from_the_start(name) * from_the_start)
    # Newton's second such solve is a loose one.
    for _ in range(1 if name == "newtonls" else 2):
        rod.snes.getKSP().solve(vector(ONES), y := vector(0 * ONES))
        np.testing.assert_allclose(rod.jacobian(rod.u) @ gathered(y), 1, rtol=1e-3)


@with_newton_and_replaced
def test_a_matrix_that_the_program_puts_in_the_ksp_is_left_alone(name):
    rod = _solved(name, DIRECT)
    own = rod.snes.getJacobian()[0]
    own.zeroEntries()
    own.shift(4)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_allclose(_adjoint(rod), 0.25)


def _adjoint_is_right_after_a_change_of_state(rod):
    jacobian, calls_so_far = rod.jacobian(rod.u), len(rod.calls)
    rod.nonlinearity = 50.0
    np.testing.assert_allclose(jacobian.T @ _adjoint(rod), 1, rtol=1e-4)
    assert len(rod.calls) == calls_so_far
    rod.nonlinearity = 1.0


@with_newton_and_replaced
def test_with_the_option_no_callback_runs_after_a_solve(name):
    rod = _solved(name, f"{DIRECT} {_from_the_start(name)}")
    assert rod.calls[-1][0] == "F"
    np.testing.assert_array_equal(rod.calls[-1][1], rod.u)
    _adjoint_is_right_after_a_change_of_state(rod)


@pytest.mark.parametrize("name", [*OUR_SNES, "replaced"])
def test_without_it_there_is_one_warning_and_no_second_such_call(name):
    rod = _solved(name, DIRECT)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        _adjoint(rod)
        for rod.load in (7.2, 7.5):
            assert rod.solve() > 0
            _adjoint_is_right_after_a_change_of_state(rod)
    assert [_from_the_start(name) in str(warning.message) for warning in warned] == [True]


@with_newton_and_replaced
def test_the_programs_own_hook_still_runs(name):
    rod, seen = Rod(name, DIRECT, n=12, load=6.0), []
    hook = c_callback(4)(lambda *_: seen.append(1) or 0)
    calls.call("KSPSetPreSolve", rod.snes.getKSP(), hook, None)
    assert rod.solve() > 0
    seen.clear()
    np.testing.assert_allclose(rod.jacobian(rod.u).T @ _adjoint(rod), 1, rtol=1e-3)
    assert seen == [1]
