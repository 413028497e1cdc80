"""A failed solve says why, blames nothing that is sound, and ends as it would have."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

import petsc_descent as pd
from conduction import Rod
from petsc_descent._drivers.diagnosis import factors, words
from petsc_descent._drivers.diagnosis.examiner import Examiner
from petsc_descent._petsc import calls
from petsc_descent._scipy_style.inputs import with_stored_diagonal
from support import (
    IS_COMPLEX,
    WORLD,
    SNESReason,
    gathered,
    laplacian,
    make_snes,
    matrix,
    record,
    select,
    solve_snes,
    vector,
    view,
)

mpi = pytest.mark.mpi
real_only = pytest.mark.skipif(IS_COMPLEX, reason="it compares values")
with_mumps = pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
N = 12
K = laplacian(N) * (N + 1) ** 2
PLAIN = 1.0, 1.0, 0.0
#: Of the unknowns and of the equations, and an offset.
UNITS = [PLAIN, (np.geomspace(1e-6, 1e3, N), 1.0, 0.0), (1e-9, 1e6, 0.0), (1.0, 1.0, 1e4)]


def in_units(function, jacobian, unit, weight, offset):
    return (
        lambda x: weight * function(x / unit - offset),
        lambda x: np.reshape(weight, (-1, 1)) * jacobian(x / unit - offset) / unit,
    )


def solved(function, jacobian, start, units=PLAIN, **tolerances):
    f, j = in_units(function, jacobian, *units)
    snes = make_snes(pd.GARM(), f, len(start), j, "redundant", **{"stol": 0} | tolerances)
    snes.getKSP().setType("preonly")
    solve_snes(snes, units[0] * (start + units[2]))
    return snes


def diagnosis(snes):
    assert snes.getConvergedReason() < 0
    return snes.getAttr("diagnosis")


def examined(function, jacobian, at, units=PLAIN, reason=SNESReason.DIVERGED_LINE_SEARCH):
    """What would be said of a solve that stalled exactly there."""
    f, j = in_units(function, jacobian, *units)
    snes = make_snes("newtonls", f, len(at), j, "redundant")
    snes.setUp()
    return Examiner().cause(snes, vector(units[0] * (at + units[2])), reason, 1e30) or ""


def bratu(load):
    return lambda u: K @ u - load * np.exp(u), lambda u: K - np.diag(load * np.exp(u))


def linear(entries, pc, options=None, settings="", b=None):
    """With the matrix's own pattern, and a place for each pivot."""
    size = entries.shape[0]
    b = np.arange(1.0, size + 1) if b is None else b
    stored = matrix(with_stored_diagonal(scipy.sparse.csr_matrix(entries)))
    snes = make_snes(pd.GARM(), lambda u: entries @ u - b, size, pc=pc)
    snes.setJacobian(lambda *_: stored.assemble(), stored)
    if settings:
        options.insertString(settings)
        snes.setFromOptions()
    solve_snes(snes, np.zeros(size))
    return snes


@mpi
@pytest.mark.parametrize("method", [pd.GARM, pd.ARDM])
def test_nan_at_the_first_guess(method, tmp_path):
    snes = make_snes(method(), lambda u: 1 / u, N)
    solve_snes(snes, np.where(np.isin(np.arange(N), (7, 11)), 0, 1.0))
    assert diagnosis(snes) == words.not_finite_start(7)
    assert f"stopped because {words.not_finite_start(7)}" in view(snes, tmp_path)
    assert snes.getFunctionEvaluations() == 1
    solve_snes(snes, np.full(N, 1e-200))
    assert diagnosis(snes) == words.OVERFLOW


@mpi
def test_nan_in_the_jacobian():
    start = np.where(np.arange(N) == 9, 0, 4.0)
    at_the_start = examined(lambda u: np.sqrt(u) - 1, lambda u: np.diag(0.5 / np.sqrt(u)), start)
    assert at_the_start == words.not_finite_jacobian(9)


def _with_twin_rows():
    """Rows 20 and 21 are the same, and lie on one rank."""
    entries = laplacian(24)
    entries[20:22] = entries[:, 20:22] = 0
    entries[20:22, 20:22] = 1
    return entries


@mpi
@pytest.mark.parametrize(
    ("pc", "settings"),
    [
        ("redundant", ""),
        ("redundant", "-redundant_pc_factor_mat_ordering_type rcm"),
        ("redundant", "-redundant_pc_type cholesky -redundant_pc_factor_mat_ordering_type nd"),
        ("bjacobi", ""),
        ("bjacobi", "-pc_bjacobi_blocks 6 -sub_pc_type lu"),
        ("asm", "-sub_pc_type lu"),
        *[(pc, "") for pc in ("lu", "ilu", "cholesky") if WORLD.size == 1],
    ],
)
def test_a_zero_pivot_has_its_row_in_the_programs_numbering(pc, settings, options):
    snes = linear(_with_twin_rows(), pc, options, settings)
    assert diagnosis(snes) in (words.zero_pivot(20), words.zero_pivot(21))


@mpi
@pytest.mark.parametrize(
    "settings",
    ["-pc_type bjacobi", pytest.param("-pc_factor_mat_solver_type mumps", marks=with_mumps)],
)
def test_an_empty_row(settings, options):
    entries = laplacian(N)
    entries[10] = 0
    assert diagnosis(linear(entries, "lu", options, settings)) == words.zero_pivot(10, True)


@mpi
@with_mumps
def test_mumps_names_no_row_that_it_does_not_know(options):
    snes = linear(_with_twin_rows(), "lu", options, "-pc_factor_mat_solver_type mumps")
    assert diagnosis(snes) == words.zero_pivot(None)


@with_mumps
def test_mumps_with_too_little_memory(options):
    line = scipy.sparse.csr_matrix(laplacian(22))
    cube = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line)
    snes = linear(cube, "lu", options, "-pc_factor_mat_solver_type mumps -mat_mumps_icntl_23 1")
    assert diagnosis(snes) == words.NO_WORKSPACE


class _FactorsThatDoNotFit:
    def apply(self, pc, f, out):
        if WORLD.rank == WORLD.size - 1:
            calls.call("PCSetFailedReason", pc, factors._OUT_OF_MEMORY)
        out.set(np.inf)


@mpi
def test_a_factorization_that_does_not_fit_on_one_rank():
    snes = make_snes(pd.GARM(), bratu(1)[0], N, bratu(1)[1], "python")
    snes.getKSP().getPC().setPythonContext(_FactorsThatDoNotFit())
    snes.getKSP().setType("preonly")
    solve_snes(snes, np.zeros(N))
    assert diagnosis(snes) == words.NO_MEMORY_FOR_FACTORS


def test_a_memory_error_is_raised_and_named():
    def jacobian(u):
        raise MemoryError

    snes = make_snes(pd.GARM(), bratu(1)[0], N, jacobian, "lu")
    with pytest.raises((MemoryError, PETSc.Error)):
        solve_snes(snes, np.zeros(N))
    assert snes.getAttr("diagnosis") == words.NO_MEMORY


@mpi
@real_only
@pytest.mark.parametrize("distance", [1e-3, 1e-7, 1e-12])
@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda u: u**2 + 1, lambda u: 2 * u),
        (lambda u: 2 - np.cos(u), np.sin),
        (lambda u: np.cosh(u) + 5, np.sinh),
    ],
)
def test_a_local_minimum(function, slope, distance):
    found = examined(function, lambda u: np.diag(slope(u)), np.array([distance]))
    assert found == words.LOCAL_MINIMUM


@mpi
@real_only
def test_a_steep_logarithm_is_no_minimum():
    assert not examined(lambda u: np.log(u) - 500, lambda u: np.diag(1 / u), np.ones(1))


@mpi
@real_only
def test_a_fold_at_the_end_of_a_sweep():
    rod = Rod("GARM", load=0.0)
    rod.nonlinearity = 0.0
    for rod.heating in (1.0, 3.0, 3.7):
        rod.solve()
    assert words.FOLD in diagnosis(rod.snes)


@mpi
@real_only
@pytest.mark.parametrize("units", UNITS)
def test_a_load_past_the_fold(units):
    found = diagnosis(solved(*bratu(4), np.zeros(N), units))
    assert words.FOLD_OR_GUESS in found or words.LOCAL_MINIMUM in found


@mpi
@pytest.mark.parametrize("units", [*UNITS, (1.0, np.geomspace(1e6, 1e-6, N), 0.0)])
@pytest.mark.parametrize("factor", [-1, 0.3, 4])
def test_a_wrong_row_of_the_jacobian(units, factor):
    function, jacobian = bratu(1)

    def wrong(u):
        entries = jacobian(u)
        entries[8, 7] *= factor
        return entries

    assert examined(function, wrong, np.zeros(N), units) == words.wrong_jacobian(8)


@mpi
def test_a_forgotten_term_that_is_small_beside_the_others():
    assert "disagrees" in examined(bratu(3)[0], lambda u: K, np.zeros(N))


def _minmod(u):
    """At a tie its slope is the same both ways, and is not the Jacobian's."""
    left, right = np.diff(u, prepend=0), np.diff(u, append=0)
    least = np.where(abs(left) < abs(right), left, right)
    return K @ u - 1 + 500 * np.where(left * right > 0, least, 0)


def _without_fixed_column(u):
    entries = K.copy()
    entries[0] = entries[:, 0] = 0
    entries[0, 0] = 1
    return entries


SOUND = {
    "smooth": bratu(1),
    "at a kink": (lambda u: K @ u - 1 + 1e3 * np.maximum(u, 0), lambda u: K),
    "beside a kink": (lambda u: K @ u - 1 + 1e3 * np.maximum(u - 1e-9, 0), lambda u: K),
    "a limiter at a tie": (_minmod, lambda u: K),
    "a jump": (lambda u: K @ u - 1 + 5 * (u > 0), lambda u: K),
    "a narrow front": (
        lambda u: K @ u - 1 + np.tanh(1e9 * u),
        lambda u: K + np.diag(1e9 / np.cosh(1e9 * u) ** 2),
    ),
    "a hidden offset": (lambda u: K @ ((u + 1e11) - 1e11) - 1, lambda u: K),
    "noise": (lambda u: K @ u - 1 + 1e-3 * np.sin(1e15 * u), lambda u: K),
    "no column for a fixed value": (lambda u: np.r_[u[0], (K @ u - 1)[1:]], _without_fixed_column),
    "from differences": (bratu(1)[0], lambda u: bratu(1)[1](u) * (1 + 1e-7 * np.eye(N))),
}


@mpi
@real_only
@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_jacobian_is_not_accused(name, units):
    assert "disagrees" not in examined(*SOUND[name], np.zeros(N), units)


@mpi
@real_only
def test_a_kink_is_called_that():
    found = examined(lambda u: abs(u) + 1, lambda u: np.diag(np.sign(u)), np.array([1e-12]))
    assert found == words.NOT_SMOOTH


@mpi
@pytest.mark.parametrize("units", UNITS)
def test_the_level_of_rounding(units):
    assert words.ROUNDING in diagnosis(solved(*bratu(2), np.zeros(N), units, rtol=1e-19))


@mpi
@pytest.mark.parametrize("limit", [2, 25])
def test_a_plain_limit_is_called_that(limit):
    rod = Rod(
        "GARM", f"-snes_max_it {limit} -snes_linesearch_type basic -snes_linesearch_damping 0.1"
    )
    assert rod.solve() == SNESReason.DIVERGED_MAX_IT
    assert diagnosis(rod.snes).startswith(f"it reached its limit on iterations, after {limit}, ")


class _Misled(Rod):
    """It has no solution, and a wrong Jacobian."""

    def residual(self, u):
        return u * u.conj() + 1

    def jacobian(self, u):
        return np.eye(len(u))


def _misled(examines=None):
    rod = _Misled("GARM", n=4)
    rod.snes.setAttr("examines_failures", examines)
    rod.solve(0.7)
    return rod


@mpi
@real_only
def test_a_diagnosis_is_cheap_and_leaves_no_trace():
    rod, control = _misled(), _misled(False)
    assert diagnosis(rod.snes) != diagnosis(control.snes)
    assert rod.count("J") - control.count("J") == 1
    assert rod.count("F") - control.count("F") <= 14
    for part in (lambda r: r.snes.getConvergedReason(), lambda r: r.snes.getIterationNumber()):
        assert part(rod) == part(control)
    np.testing.assert_array_equal(rod.u, control.u)
    np.testing.assert_array_equal(*(gathered(r.snes.getFunction()[0]) for r in (rod, control)))
    assert rod.calls[-1][0] == "F"
    np.testing.assert_array_equal(rod.calls[-1][1], rod.u)


@real_only
def test_a_program_that_fails_often_is_seldom_examined():
    rod, plain = _misled(), diagnosis(_misled(False).snes)
    examined_ones = [
        count for count in range(2, 10) if rod.solve(0.7) and diagnosis(rod.snes) != plain
    ]
    assert examined_ones == [2, 3, 4, 8]


@real_only
def test_an_error_during_a_diagnosis_is_not_raised():
    control, rod = _misled(False), _Misled("GARM", n=4)

    def jacobian(u):
        if rod.count("J") > control.count("J"):
            raise ZeroDivisionError
        return np.eye(4)

    rod.jacobian = jacobian
    assert rod.solve(0.7) == control.snes.getConvergedReason()
    np.testing.assert_array_equal(rod.u, control.u)


@real_only
def test_a_time_stepper_pays_nothing():
    def count(examines):
        rod, ts = _Misled("GARM", n=4), PETSc.TS().create()
        function, jacobian = (
            part[0] for part in (rod.snes.getFunction()[1], rod.snes.getJacobian()[2])
        )
        ts.setIFunction(lambda _, t, u, rate, f: function(None, u, f), rod.x.duplicate())
        ts.setIJacobian(lambda _, t, u, rate, a, *J: jacobian(None, u, *J), matrix(np.ones((4, 4))))
        ts.setType("beuler")
        ts.setMaxSteps(1)
        ts.setErrorIfStepFails(False)
        select(ts.getSNES(), pd.GARM())
        ts.getSNES().setAttr("examines_failures", examines)
        ts.solve(rod.x)
        assert ts.getConvergedReason() < 0
        return len(rod.calls)

    assert count(None) == count(False) < count(True)


@mpi
@real_only
def test_bounds_do_not_get_the_jacobian_accused():
    function, jacobian = bratu(5)
    seen = []

    def watched(u):
        seen.append(u[:2].max())
        return function(u)

    snes = make_snes(pd.GARM(), watched, N, jacobian, "redundant")
    snes.setVariableBounds(vector(np.zeros(N)), vector(np.r_[0.01, 0.01, np.full(N - 2, 1e300)]))
    solve_snes(snes, np.zeros(N))
    assert "row" not in diagnosis(snes)
    assert max(seen) <= 0.01


def _free_rod():
    """Its conductances vary, so that rounding keeps the last pivot from zero."""
    differences = np.diff(np.eye(N), axis=0)
    return differences.T @ (1e3 * np.sqrt(np.arange(2, N + 1))[:, None] * differences)


def _radiating():
    rod = _free_rod()
    return lambda u: rod @ u + u**4 - 16, lambda u: rod + np.diag(4 * u**3)


@mpi
@pytest.mark.parametrize("units", [PLAIN, (np.geomspace(1e-4, 1, N), 1e6, 0), (1.0, 1.0, 256.0)])
def test_a_singular_first_jacobian_is_noticed(units):
    snes = solved(*_radiating(), np.zeros(N), units, max_it=2)
    # Rounding may also leave the last pivot at exactly zero, which proves less.
    assert "singular first Jacobian" in record(snes) or "zero pivot" in diagnosis(snes)
    assert "singular first Jacobian" not in record(solved(*_radiating(), np.full(N, 0.01), units))


@mpi
def test_a_success_from_it_is_warned_of_once(capfd, tmp_path):
    function, jacobian = _radiating()
    snes = make_snes(pd.GARM(), function, N, jacobian, "jacobi")
    for _ in range(2):
        solve_snes(snes, np.zeros(N))
        assert snes.getConvergedReason() > 0
    assert capfd.readouterr().err.count(words.SINGULAR_START) == (WORLD.rank == 0)
    assert words.SINGULAR_START in view(snes, tmp_path)
    solve_snes(snes, np.ones(N))
    assert snes.getAttr("warning") is None


def _cantilever(cells):
    one = 1.1 * np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    nodes = 2 * np.arange(cells)[:, None] + np.arange(4)
    places = np.repeat(nodes, 4, 1).ravel(), np.tile(nodes, 4).ravel()
    return scipy.sparse.csr_matrix((np.tile(one.ravel(), cells), places))[2:, 2:]


def _saddle_point():
    constraints = np.eye(3, N, 2) - np.eye(3, N, 5)
    return np.block([[K, constraints.T], [constraints, np.zeros((3, 3))]])


@mpi
@pytest.mark.parametrize(
    "entries",
    [_cantilever(2000), K + np.diag(1e18 * (np.arange(N) % 3 == 0)), _saddle_point()],
    ids=["slender beam", "penalty", "saddle point"],
)
def test_an_ill_conditioned_jacobian_is_not_singular(entries, options):
    ordering = "natural" if isinstance(entries, np.ndarray) else "nd"
    load = np.eye(1, entries.shape[0], entries.shape[0] - 2)[0]
    settings = f"-redundant_pc_factor_mat_ordering_type {ordering} -snes_max_it 2"
    assert "singular first Jacobian" not in record(
        linear(entries, "redundant", options, settings, load)
    )


@mpi
def test_a_declared_null_space_gets_no_warning():
    rod, load = _free_rod(), np.linspace(-1, 1, N)
    snes = make_snes(pd.GARM(), lambda u: rod @ u - load, N, lambda u: rod, "jacobi")
    snes.getJacobian()[0].setNullSpace(PETSc.NullSpace().create(constant=True))
    solve_snes(snes, np.zeros(N))
    assert snes.getConvergedReason() > 0
    assert snes.getAttr("warning") is None


@real_only
@pytest.mark.parametrize(
    ("function", "start", "settings", "expected"),
    [
        (lambda x: 1 / x, [1, 0], {}, words.not_finite_start(1)),
        (lambda x: x**2 + 1, [0.7], {}, "local minimum"),
        (lambda x: x**2 + 1, [0.7], {"jac": lambda x: np.diag(2 * x)}, "local minimum"),
        (np.exp, [1], {}, words.VANISHES),
        (bratu(4)[0], np.zeros(N), {"rtol": 1e-8}, "fold"),
        (
            bratu(1)[0],
            np.zeros(N),
            {"jac": lambda x: -K, "method": "newtonls", "rtol": 1e-8},
            "disagrees",
        ),
        (
            lambda x: _with_twin_rows() @ x - np.arange(24),
            np.zeros(24),
            {"jac": lambda x: scipy.sparse.csr_matrix(_with_twin_rows())},
            "zero pivot in row 21",
        ),
    ],
)
def test_root_says_why(function, start, settings, expected):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "divide by zero")
        result = pd.root(function, start, **settings)
    assert not result.success
    assert expected in result.message


def test_root_warns_of_a_singular_start(capfd):
    function, jacobian = _radiating()
    with pytest.warns(RuntimeWarning, match="first guess is singular") as caught:
        result = pd.root(function, np.zeros(N), jac=jacobian)
    assert result.success
    assert result.message.count(words.SINGULAR_START) == len(caught) == 1
    assert not capfd.readouterr().err
