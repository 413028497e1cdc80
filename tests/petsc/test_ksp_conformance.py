"""Every method behaves as a native KSP does."""

import numpy as np
import pytest
from petsc4py import PETSc

from solvers import (
    NONSYMMETRIC,
    as_options,
    every_ksp,
    every_ksp_with_a_pc,
    every_snes,
    new,
    our_ksp,
    put,
)
from support import (
    IS_COMPLEX,
    WORLD,
    KSPReason,
    gathered,
    laplacian,
    make_ksp,
    make_snes,
    matrix,
    solve_ksp,
    solve_snes,
    vector,
)

pytestmark = pytest.mark.mpi

N = 12
# Diagonally dominant, so that Richardson's iteration converges with Jacobi.
A = laplacian(N) + np.diag(np.linspace(1, 3, N))
B = np.cos(np.arange(N)) + 0.5
if IS_COMPLEX:
    A = A + 0.3j * (np.eye(N, k=1) - np.eye(N, k=-1))
    B = B + 1j * np.sin(np.arange(N))
X = np.linalg.solve(A, B)


def _ksp(name, operator=A, pc="jacobi", **settings):
    return make_ksp(new(name), operator, pc, **settings)


def _assert_solves(ksp, b=B, expected=X, x0=None):
    np.testing.assert_allclose(solve_ksp(ksp, b, x0), expected, atol=1e-7)
    assert ksp.getConvergedReason() > 0


class Dense:
    """A shell operator or preconditioner that gives NaN on the last rank from a given call on."""

    def __init__(self, entries, fails_from=np.inf):
        self.entries, self.fails_from, self.calls = entries, fails_from, 0

    def mult(self, _, x, y):
        self.calls += 1
        y.array[:] = (self.entries @ gathered(x))[slice(*y.getOwnershipRange())]
        if self.calls >= self.fails_from and WORLD.rank == WORLD.size - 1:
            y.array[0] = np.nan

    apply = mult


def _shell(context):
    shell = PETSc.Mat().createPython((N, N), context)
    shell.setUp()
    return shell


@every_ksp_with_a_pc
@pytest.mark.parametrize("side", ["LEFT", "RIGHT"])
@pytest.mark.parametrize("norm", ["preconditioned", "unpreconditioned", "natural"])
def test_history_monitor_and_test_see_the_norm_asked_for(name, norm, side):
    if name == "richardson" and (side == "RIGHT" or norm == "natural"):
        pytest.skip("PETSc's own Richardson does not offer this")
    ksp = _ksp(name, norm=norm)
    ksp.setPCSide(getattr(PETSc.PC.Side, side))
    seen, expected = [], []

    def monitor(ksp, iteration, value):
        seen.append((iteration, value))
        r = gathered(ksp.buildResidual())
        np.testing.assert_allclose(r, B - A @ gathered(ksp.buildSolution()), atol=1e-13)
        z = r / np.diag(A)
        left, right = {"preconditioned": (z, z), "unpreconditioned": (r, r), "natural": (r, z)}[
            norm
        ]
        expected.append(np.sqrt(np.vdot(left, right).real))

    ksp.setMonitor(monitor)
    _assert_solves(ksp, x0=np.ones(N))
    iterations, values = zip(*seen, strict=True)
    assert iterations == tuple(range(ksp.getIterationNumber() + 1))
    assert list(values) == list(ksp.getConvergenceHistory())
    np.testing.assert_allclose(values, expected, atol=1e-13, rtol=1e-9)
    assert ksp.getResidualNorm() == pytest.approx(values[-1], rel=1e-3, abs=1e-14)
    assert ksp.getPCSide() == getattr(PETSc.PC.Side, side)
    np.testing.assert_allclose(gathered(ksp.buildSolution()), X, atol=1e-7)


@every_ksp
def test_limits(name):
    ksp = _ksp(name, rtol=0, max_it=0)
    assert (solve_ksp(ksp, B, np.ones(N)) == 1).all()
    assert ksp.getIterationNumber() == 0
    assert name == "richardson" or ksp.getConvergedReason() == KSPReason.DIVERGED_MAX_IT

    ksp.setTolerances(max_it=2)
    solve_ksp(ksp, B)
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (KSPReason.DIVERGED_MAX_IT, 2)

    ksp.setTolerances(atol=1e-4, max_it=1000)
    assert np.linalg.norm(A @ solve_ksp(ksp, B) - B) < 1e-4
    assert ksp.getConvergedReason() == KSPReason.CONVERGED_ATOL


@every_ksp
def test_nothing_to_do(name):
    ksp = _ksp(name)
    assert not solve_ksp(ksp, np.zeros(N)).any()
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (KSPReason.CONVERGED_ATOL, 0)
    _assert_solves(ksp, x0=X)
    assert ksp.getIterationNumber() == 0
    _assert_solves(ksp, np.zeros(N), np.zeros(N), x0=X)


@every_ksp
@pytest.mark.parametrize("verdict", [KSPReason.CONVERGED_RTOL, KSPReason.DIVERGED_BREAKDOWN])
def test_custom_convergence_test(name, verdict):
    ksp = _ksp(name)
    ksp.setConvergenceTest(lambda ksp, iteration, norm: verdict if iteration == 2 else 0)
    solve_ksp(ksp, B)
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (verdict, 2)


@every_ksp
def test_pure_neumann(name):
    singular = laplacian(N)
    singular[0, 0] = singular[-1, -1] = 1
    operator = matrix(singular)
    operator.setNullSpace(PETSc.NullSpace().create(constant=True))
    ksp = _ksp(name, operator, max_it=2000)
    ksp.setOperators(operator, matrix(singular + np.eye(N)))
    b = B - B.mean()
    _assert_solves(ksp, b, np.linalg.pinv(singular) @ b)

    ksp.setTolerances(max_it=300)
    assert np.isfinite(solve_ksp(ksp, b + 1)).all()
    assert ksp.getConvergedReason() < 0


@every_ksp
def test_transpose_solve(name):
    entries = A + 0.4 * np.eye(N, k=1) * (name in [*NONSYMMETRIC, "richardson"])
    ksp = _ksp(name, entries, "bjacobi")
    x = vector(np.zeros(N))
    for solve, operator in ((ksp.solveTranspose, entries.T), (ksp.solve, entries)):
        solve(vector(B), x)
        np.testing.assert_allclose(operator @ gathered(x), B, atol=1e-7)


@every_ksp
def test_shell_operator_with_another_matrix_for_the_preconditioner(name):
    ksp = _ksp(name)
    ksp.setOperators(_shell(Dense(A)), matrix(1.1 * A))
    _assert_solves(ksp)


@every_ksp
def test_right_hand_side_may_be_the_solution_vector(name):
    both = vector(B)
    _ksp(name).solve(both, both)
    np.testing.assert_allclose(gathered(both), X, atol=1e-7)


@every_ksp
def test_matrix_and_size_may_change_between_solves(name):
    operator = matrix(A)
    ksp = _ksp(name, operator)
    ksp.setOperators(operator, matrix(3 * A))
    _assert_solves(ksp)
    operator.scale(3)
    _assert_solves(ksp, expected=X / 3)
    fresh = _ksp(name, 3 * A)
    _assert_solves(fresh, expected=X / 3)
    np.testing.assert_allclose(ksp.getConvergenceHistory(), fresh.getConvergenceHistory())

    ksp.reset()
    ksp.setOperators(matrix(A[:7, :7]))
    _assert_solves(ksp, B[:7], np.linalg.solve(A[:7, :7], B[:7]))


def _poisson_on_a_grid(options, *settings):
    def operators(ksp, _, out):
        (size,), rows = ksp.getDM().getSizes(), range(*out.getOwnershipRange())
        for row in rows:
            inner = 0 < row < size - 1
            columns = [c for c in (row - 1, row + 1) if inner and 0 < c < size - 1]
            out.setValues([row], [row, *columns], (size - 1) * np.array([2] + [-1] * len(columns)))
        out.assemble()

    put(options, {"pc_type": "mg", "pc_mg_levels": 3, "ksp_rtol": 1e-10}, *settings)
    ksp = PETSc.KSP().create()
    ksp.setDM(PETSc.DMDA().create([65], stencil_width=1))
    ksp.setComputeOperators(operators)
    ksp.setFromOptions()
    x, grid = ksp.getDM().createGlobalVec(), np.linspace(0, 1, 65)
    b = x.duplicate()
    b.array[:] = ((grid > 0) & (grid < 1))[slice(*b.getOwnershipRange())] / 32
    ksp.solve(b, x)
    np.testing.assert_allclose(gathered(x), grid * (1 - grid), atol=1e-7)
    return ksp


@every_ksp_with_a_pc
def test_compute_operators_with_multigrid(name, options):
    assert _poisson_on_a_grid(options, as_options(name, "ksp")).getIterationNumber() < 40


@every_ksp
def test_as_a_multigrid_smoother_with_no_other_option(name, options):
    ksp = _poisson_on_a_grid(options, {"ksp_type": "fgmres"}, as_options(name, "ksp", "mg_levels_"))
    smoother = ksp.getPC().getMGSmoother(2)
    assert smoother.getConvergedReason() > 0
    assert smoother.getIterationNumber() <= 2
    assert ksp.getIterationNumber() < 30


@every_ksp
@pytest.mark.parametrize("matrix_free", [False, True])
def test_inside_newton(name, matrix_free, options):
    snes = make_snes(
        "newtonls", lambda u: (A @ u + u**3 - B) / 6, N, lambda u: (A + np.diag(3 * u**2)) / 6
    )
    put(options, as_options(name, "ksp"), {"snes_mf": matrix_free, "ksp_rtol": 1e-4})
    if IS_COMPLEX and name not in NONSYMMETRIC:
        pytest.skip("this Jacobian is not Hermitian")
    snes.setFromOptions()
    u = solve_snes(snes, np.zeros(N))
    np.testing.assert_allclose(A @ u + u**3, B, atol=1e-6)
    assert snes.getConvergedReason() > 0


@every_ksp
def test_inside_fieldsplit(name, options):
    put(options, as_options(name, "ksp", "fieldsplit_a_"), as_options(name, "ksp", "fieldsplit_b_"))
    ksp = make_ksp("fgmres", A, "fieldsplit")
    rows = np.arange(*ksp.getOperators()[0].getOwnershipRange(), dtype=PETSc.IntType)
    halves = (PETSc.IS().createGeneral(rows[rows % 4 // 2 == half]) for half in range(2))
    ksp.getPC().setFieldSplitIS(*zip("ab", halves, strict=True))
    ksp.setFromOptions()
    _assert_solves(ksp)
    inner = ksp.getPC().getFieldSplitSubKSP()[0]
    assert inner.getType() == ("richardson" if name == "richardson" else "python")
    assert inner.getConvergedReason() > 0


@every_ksp_with_a_pc
@pytest.mark.parametrize("norm", ["preconditioned", "unpreconditioned"])
@pytest.mark.parametrize("call", [1, 3, 9])
@pytest.mark.parametrize("culprit", ["operator", "preconditioner"])
def test_nan_on_one_rank(name, culprit, call, norm):
    parts = {"operator": Dense(A), "preconditioner": Dense(np.diag(1 / np.diag(A)))}
    ksp = _ksp(name, _shell(parts["operator"]), "python", norm=norm, rtol=1e-12)
    ksp.getPC().setPythonContext(parts["preconditioner"])
    parts[culprit].fails_from = call
    x = solve_ksp(ksp, B)
    assert set(WORLD.allgather(ksp.getConvergedReason())) == {KSPReason.DIVERGED_NANORINF}
    assert name == "richardson" or np.isfinite(x).all()

    parts[culprit].fails_from = np.inf
    fresh = _ksp(name, norm=norm, rtol=1e-12)
    _assert_solves(ksp)
    _assert_solves(fresh)
    np.testing.assert_allclose(ksp.getConvergenceHistory()[:6], fresh.getConvergenceHistory()[:6])


@every_ksp_with_a_pc
def test_failed_preconditioner_on_one_rank(name):
    broken = A.copy()
    broken[0, 0] = 1e-300
    ksp = _ksp(name, pc="bjacobi", norm="preconditioned")
    ksp.setOperators(matrix(A), matrix(broken))
    x = solve_ksp(ksp, B)
    assert set(WORLD.allgather(ksp.getConvergedReason())) == {KSPReason.DIVERGED_PCSETUP_FAILED}
    assert name == "richardson" or np.isfinite(x).all()
    if name != "richardson":
        ksp.setOperators(matrix(A))
        _assert_solves(ksp)


@our_ksp
def test_no_success_below_rounding(name):
    """A recurrence would take the residual this low; the true one cannot follow."""
    ksp = _ksp(name, rtol=1e-19, max_it=200)
    np.testing.assert_allclose(solve_ksp(ksp, B), X, atol=1e-12)
    assert ksp.getConvergedReason() < 0 or ksp.buildResidual().norm() == 0


@our_ksp
def test_an_exception_in_a_monitor_leaves_the_solver_usable(name):
    ksp = _ksp(name)
    ksp.setMonitor(lambda ksp, iteration, norm: 1 / (iteration - 1))
    with pytest.raises((ZeroDivisionError, PETSc.Error)):
        solve_ksp(ksp, B)
    ksp.monitorCancel()
    _assert_solves(ksp)


@every_ksp
@pytest.mark.skipif(PETSc.Sys.getVersion() < (3, 20), reason="-ksp_min_it came with PETSc 3.20")
def test_minimum_iterations(name, options):
    ksp = _ksp(name, rtol=0.9)
    options["ksp_min_it"] = 5
    ksp.setFromOptions()
    solve_ksp(ksp, B)
    assert (ksp.getConvergedReason() > 0, ksp.getIterationNumber()) == (True, 5)


@every_ksp
def test_the_side_of_the_preconditioner_stays_free_for_the_next_type(name):
    ksp = _ksp(name)
    _assert_solves(ksp)
    for native in ("cg", "fgmres"):  # one has only the left side, and one only the right
        ksp.setType(native)
        _assert_solves(ksp)


@every_snes
def test_a_snes_leaves_the_side_of_its_ksp_free(name):
    snes = make_snes(new(name), lambda u: (A @ u - B) / 6, N, lambda u: A / 6, "jacobi")
    solve_snes(snes, 0 * B)
    ksp = snes.getKSP()
    ksp.setOperators(matrix(A))
    ksp.setType("fgmres")
    ksp.setTolerances(rtol=1e-10)
    _assert_solves(ksp)


@every_ksp
def test_nested_matrix_and_vectors(name):
    halves = slice(0, N // 2), slice(N // 2, N)
    nest = PETSc.Mat().createNest([[matrix(A[i, j] / 6) for j in halves] for i in halves])
    b, x = (PETSc.Vec().createNest([vector(v[i]) for i in halves]) for v in (B / 6, 0 * B))
    ksp = _ksp(name, nest, "none")
    ksp.solve(b, x)
    assert ksp.getConvergedReason() > 0
    np.testing.assert_allclose(np.concatenate([*map(gathered, x.getNestSubVecs())]), X, atol=1e-7)
