"""A point that only we visit never kills the program. PETSc's Newton is the control."""

import gc

import numpy as np
import pytest
from petsc4py import PETSc

from conduction import Rod
from petsc_descent._petsc import calls
from solvers import new, our_snes, with_newton_and_replaced
from support import WORLD, SNESReason, error_text, make_snes, record, solve_snes

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("replacing")]
with_control = pytest.mark.parametrize("name", ["GARM", "replaced", "newtonls"])
on_one_rank = pytest.mark.skipif(WORLD.size > 1, reason="another rank might be left waiting")
SMOOTHED = "-pc_type mg -mg_levels_pc_type sor"


@pytest.fixture(autouse=True)
def _sor_by_single_rows(options):
    options["mat_no_inode"] = True


class Mined(Rod):
    """Away from Newton's own iterates, its Jacobian is `spoil`ed."""

    path = None

    def spoil(self, entries):
        raise NotImplementedError

    def jacobian(self, u):
        entries = super().jacobian(u)
        if self.path is None or min(abs(u - point).max() for point in self.path) < 1e-7:
            return entries
        self.mines += 1
        return self.spoil(entries)


def _crosses_the_minefield(name, options, spoil):
    options = f"{options} -ksp_rtol 1e-11"
    newton = Mined("newtonls", f"{options} -snes_replace_newton false", n=24, load=300.0)
    assert newton.step(0.01) > 0
    rod = Mined(name, options, n=24, load=300.0)
    rod.path, rod.mines = [u for kind, u in newton.calls if kind == "J"], 0
    rod.spoil = lambda entries: spoil(rod, entries)
    assert rod.step(0.01) > 0
    np.testing.assert_allclose(rod.u, newton.u, rtol=1e-6)
    assert (rod.mines > 0) == (name != "newtonls")


def _last_row(value):
    def spoil(_, entries):
        entries[-1] = value
        return entries

    return spoil


@with_control
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
@pytest.mark.parametrize(
    "pc",
    [
        "-pc_type sor",
        SMOOTHED,
        "-pc_type gamg -mg_levels_pc_type sor -pc_gamg_coarse_eq_limit 4",
        "-pc_type bjacobi -sub_pc_type sor",
        "-pc_type bjacobi -pc_bjacobi_local_blocks 8",
        "-pc_type fieldsplit -pc_fieldsplit_block_size 2 -fieldsplit_1_pc_type sor",
    ],
)
@pytest.mark.parametrize("errors", ["", "-ksp_error_if_not_converged -snes_error_if_not_converged"])
def test_a_row_that_no_preconditioner_can_take(name, pc, value, errors):
    _crosses_the_minefield(name, f"{pc} {errors}", _last_row(value))


@with_control
def test_a_domain_error_in_the_jacobian(name):
    def spoil(rod, entries):
        if WORLD.rank == 0:
            calls.call("SNESSetJacobianDomainError", rod.snes)
        return entries

    _crosses_the_minefield(name, "-pc_type sor -snes_check_jacobian_domain_error", spoil)


@pytest.fixture
def _eager_collector():
    """It runs at every chance, and calls Python code, as any finalizer would."""
    gc.callbacks.append(lambda *_: None)
    gc.set_threshold(1, 10, 10**9)
    yield
    gc.callbacks.pop()
    assert gc.isenabled()


def with_eager_collector(test):
    """An exception that the collector has cleared is reported as unraisable."""
    strict = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
    return strict(pytest.mark.usefixtures("_eager_collector")(test))


@on_one_rank
@with_control
@with_eager_collector
def test_an_exception_in_the_jacobian(name):
    _crosses_the_minefield(name, "-pc_type sor", lambda *_: 1 / 0)


@our_snes
@pytest.mark.parametrize("pc", ["-pc_type sor", SMOOTHED])
@pytest.mark.parametrize("value", [0.0, np.nan])
def test_such_a_row_at_the_first_guess_is_a_failure_with_a_reason(name, pc, value):
    class Singular(Rod):
        def jacobian(self, u):
            return _last_row(value)(self, super().jacobian(u))

    reason = Singular(name, pc, n=12).solve()
    assert set(WORLD.allgather(reason)) == {reason}
    assert reason < 0 if value else reason == SNESReason.DIVERGED_LINEAR_SOLVE


class Unphysical(Exception):
    pass


def _raised(action):
    with pytest.raises((Unphysical, PETSc.Error)) as caught:
        action()
    error = caught.value
    while not isinstance(error, Unphysical) and error.__cause__:  # newer versions wrap it
        error = error.__cause__
    return isinstance(error, Unphysical)


@on_one_rank
@with_control
def test_an_exception_at_an_extrapolated_guess(name):
    """The roots are 1/load, and the line through two of them soon passes zero."""

    def function(u):
        refusals.append(u.real.min() < 0)
        if refusals[-1]:
            raise Unphysical
        return load * u - 1

    refusals, u = [], np.full(3, 2.0)
    method = new(name.replace("replaced", "newtonls"))
    snes = make_snes(method, function, 3, lambda u: load * np.eye(3), "jacobi")
    for load in (1.0, 4.0, 16.0, 64.0):
        u = solve_snes(snes, u)
        np.testing.assert_allclose(u, 1 / load)
    assert any(refusals) == (name != "newtonls")


@on_one_rank
@our_snes
@with_eager_collector
def test_an_exception_with_no_jacobian_shortens_the_step(name):
    def logarithm(u):
        if u.real.min() <= 0.97:
            raise Unphysical
        return np.log(u)

    snes = make_snes(new(name), logarithm, 12)
    np.testing.assert_allclose(solve_snes(snes, np.full(12, 1.4)), 1, rtol=1e-6)
    assert record(snes)["errors at trial points"] > 0


@with_newton_and_replaced
@pytest.mark.parametrize("pc", ["", "-pc_type none"])
@pytest.mark.parametrize("fault", ["no root in its domain", "once", "from then on"])
def test_an_exception_that_newton_would_meet_reaches_the_program(name, pc, fault):
    class Faulty(Rod):
        def residual(self, u):
            count = self.count("F")
            if {"once": count == 3, "from then on": count >= 3}.get(fault, u.real.max() > 1):
                raise Unphysical
            return super().residual(u)

    assert _raised(Faulty(name, f"{pc} -snes_max_it 200", n=12).solve)


@with_newton_and_replaced
@pytest.mark.parametrize("method", ["setUp", "apply"])
def test_so_does_one_from_its_preconditioner(name, method):
    def fail(*_):
        raise Unphysical

    rod = Rod(name, "-pc_type python", n=12)
    context = type("Context", (), {"apply": lambda _, pc, x, y: x.copy(y), method: fail})()
    rod.snes.getKSP().getPC().setPythonContext(context)
    assert _raised(rod.solve)
    rod.snes.destroy()


@on_one_rank
@pytest.mark.parametrize("name", ["GARM", "ARDM", "replaced"])
@pytest.mark.parametrize("callback", ["residual", "jacobian"])
def test_whenever_the_garbage_collector_falls_due_on_its_way_out(name, callback):
    def fail(*_):
        gc.collect(0)
        garbage[:] = [[] for _ in range(500)]
        gc.set_threshold(gc.get_count()[0] + allocations)
        raise Unphysical

    garbage = []
    for allocations in range(60):  # noqa: B007
        assert _raised(type("Faulty", (Rod,), {callback: fail})(name, n=4).solve)


@with_newton_and_replaced
def test_and_petscs_own_error_keeps_its_message(name):
    rod = Rod(name, "-pc_type lu -pc_factor_mat_solver_type absent", n=12)
    with pytest.raises(PETSc.Error) as caught:
        rod.solve()
    assert "absent" in error_text(caught)
