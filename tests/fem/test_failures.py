"""The error of a failed solve, sweep or evolution names its cause."""

import numpy as np
import pytest
import skfem
from petsc4py import PETSc
from skfem.helpers import dot, grad

import fem_problems as fem
from support import IS_COMPLEX, WORLD

pytestmark = [pytest.mark.mpi, pytest.mark.skipif(IS_COMPLEX, reason="it has real folds")]
both_methods = pytest.mark.parametrize("method", ["newtonls", "GARM"])


def heated(heat):
    pde = fem.PDE(
        source=lambda u, grad, heat: heat * np.exp(u),
        dirichlet={"boundary": 0},
        parameters={"heat": heat},
    )
    return fem.Problem(pde, fem.unit_square(6))


def problem_of(residual):
    return fem.Problem(
        fem.WeakForm(residual=residual, element=skfem.ElementTriP1()), fem.unit_square(6)
    )


@both_methods
def test_a_sweep_past_a_fold(method):
    with pytest.raises(RuntimeError, match=r"at heat = 8: .*likely a fold"):
        list(heated(0).sweep("heat", [3, 6, 8], method))


@both_methods
def test_nan_at_the_first_guess(method):
    problem = problem_of(lambda v, w: dot(grad(w.u), grad(v)) + np.log(w.u - 1) * v)
    with (
        np.errstate(all="ignore"),
        pytest.raises(RuntimeError, match="at the first guess, first in row 0"),
    ):
        problem.solve(method)


def test_a_time_step_past_a_fold():
    problem = problem_of(lambda v, w: dot(grad(w.u), grad(v)) + (w.u_t - np.exp(w.u)) * v)
    with np.errstate(all="ignore"), pytest.raises(RuntimeError, match=r"at t = 0\.9.*fold"):
        list(problem.evolve(0.0, [0, 4], dt=4))


@both_methods
@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
@pytest.mark.parametrize("evolves", [False, True])
def test_no_memory_is_not_blamed_on_the_start(method, evolves, options):
    options.insertString("-pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_23 1")
    pde = fem.PDE(load=1.0, capacity=1.0, dirichlet={"boundary": 0})
    problem = fem.Problem(pde, fem.unit_square(80 * WORLD.size))
    with pytest.raises(RuntimeError, match="MUMPS ran out of the memory") as caught:
        list(problem.evolve(0.0, [0, 1], method, dt=1)) if evolves else problem.solve(method)
    assert "start" not in str(caught.value)


def test_a_success_from_a_singular_jacobian_warns():
    problem = problem_of(lambda v, w: 20.3 * dot(grad(w.u), grad(v)) + (w.u**3 - 8 - w.x[0]) * v)
    with pytest.warns(RuntimeWarning, match="first guess is singular"):
        problem.solve("GARM")
