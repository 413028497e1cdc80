"""With no α given it is estimated, and reduced where it proves too large."""

import numpy as np
import pytest

import petsc_descent as pd
from support import KSPReason, make_ksp, make_snes, record, solve_ksp, solve_snes, spd

pytestmark = pytest.mark.mpi

MOMENTUM = [pd.Euler, pd.Nesterov, pd.ARDM]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("method", "reach"), [(pd.Euler, 1.3), (pd.Nesterov, 1), (pd.ARDM, 1.3)])
def test_estimate_follows_the_dominant_eigenvalue(method, reach, sign):
    a, b = spd(condition=20)
    ksp = make_ksp(method(), sign * a)
    snes = make_snes(method(), lambda u: sign * a @ u - b, len(b))
    solve_ksp(ksp, b)
    solve_snes(snes, 0 * b)
    for solver in (ksp, snes):
        assert solver.getConvergedReason() > 0
        assert record(solver)["estimated alpha"] == pytest.approx(sign * reach / 20, rel=0.05)


@pytest.mark.parametrize("method", MOMENTUM)
def test_backs_off_where_the_jacobian_grows(method):
    snes = make_snes(method(), lambda u: u + u**3 - np.linspace(20, 30, 6), 6)
    u = solve_snes(snes, np.zeros(6))
    np.testing.assert_allclose(u + u**3, np.linspace(20, 30, 6), rtol=1e-7)
    assert record(snes)["step reductions"] > 0


def test_ardm_stops_rather_than_repeat_a_given_step_that_is_too_long():
    a, b = spd()
    ksp = make_ksp(pd.ARDM(alpha=5), a)
    solve_ksp(ksp, b)
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (KSPReason.DIVERGED_BREAKDOWN, 0)


def test_ardm_goes_on_through_a_rise_that_no_step_avoids():
    a = np.eye(4) + 3 * np.eye(4, k=1)
    b = np.array([-1, 1, -1, 1])
    ksp = make_ksp(pd.ARDM(alpha=0.1), a)
    np.testing.assert_allclose(a @ solve_ksp(ksp, b), b, atol=1e-8)
    assert ksp.getConvergenceHistory()[1] > 2


@pytest.mark.parametrize("step", ["constant", "backtracking"])
def test_sdm_needs_no_alpha(step):
    a, b = spd()
    ksp = make_ksp(pd.SDM(step=step), 1e6 * a)
    np.testing.assert_allclose(1e6 * a @ solve_ksp(ksp, b), b, atol=1e-8)
