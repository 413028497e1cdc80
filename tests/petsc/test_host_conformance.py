"""What large programs put into a SNES or read from it. PETSc's Newton is the control."""

import ctypes
import gc

import numpy as np
import pytest
from petsc4py import PETSc

from conduction import Rod
from petsc_descent._petsc import calls
from solvers import OUR_SNES, as_options, new, our_ksp, put, with_newton_and_replaced
from support import (
    WORLD,
    SNESReason,
    c_callback,
    error_text,
    gathered,
    laplacian,
    make_ksp,
    matrix,
    solve_ksp,
    spd,
    vector,
)

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("replacing")]
either_way = pytest.mark.parametrize("pc", ["", "-pc_type none"], ids=["Jacobian", "none"])
POINTER = ctypes.c_void_p
JACOBIAN_DOMAIN = -10


def _line_search(snes):
    return POINTER(calls.get("SNESGetLineSearch", snes, POINTER))


def _longest_move(rod):
    """In a sequence of solves, which tempts GARM to extrapolate."""
    seen = []
    rod.snes.setMonitor(lambda *_: seen.append(rod.u))
    for rod.load in (1.0, 2.0, 3.0, 4.0):
        assert rod.solve() > 0
    assert rod.error() < 1e-6
    return np.linalg.norm(np.diff(seen, axis=0), axis=1).max()


@with_newton_and_replaced
@either_way
def test_a_shell_line_search_takes_every_step(name, pc):
    rod = Rod(name, pc, n=6)

    @c_callback(2)
    def short_steps(search, _):
        handles = [POINTER() for _ in range(3)]
        calls.call(
            "SNESLineSearchGetVecs", POINTER(search), *map(ctypes.byref, handles), None, None
        )
        x, f, step = (calls.from_handle("Vec", handle.value) for handle in handles)
        x.axpy(-min(1, 0.05 / step.norm()), step)
        rod.snes.computeFunction(x, f)
        calls.call("SNESLineSearchComputeNorms", POINTER(search))
        return 0

    calls.call("SNESLineSearchSetType", _line_search(rod.snes), b"shell")
    setter = "SetApply" if calls.exists("SNESLineSearchShellSetApply") else "SetUserFunc"
    calls.call(f"SNESLineSearchShell{setter}", _line_search(rod.snes), short_steps, None)
    assert _longest_move(rod) < 0.05 + 1e-12


@pytest.mark.skipif(PETSc.Sys.getVersion() >= (3, 24), reason="PETSc has dropped this bound")
@with_newton_and_replaced
@either_way
def test_the_longest_step(name, pc):
    assert _longest_move(Rod(name, f"{pc} -snes_linesearch_maxstep 0.05", n=6)) < 0.05 + 1e-12


@with_newton_and_replaced
@pytest.mark.parametrize("form", ["long", "short"])
def test_a_check_that_was_set_while_the_type_was_newtonls(name, form, options):
    rod, checked = Rod("newtonls", n=6, load=5.0), []
    check = c_callback(7)(lambda *_: checked.append(True) or 0)
    calls.call("SNESLineSearchSetPostCheck", _line_search(rod.snes), check, None)
    is_short = form == "short" and name in OUR_SNES
    put(options, {"snes_type": name.lower()} if is_short else as_options(name, "snes"))
    rod.snes.setFromOptions()
    assert rod.solve() > 0
    assert len(checked) >= rod.snes.getIterationNumber() > 0


@with_newton_and_replaced
def test_options_reach_the_ksp_after_a_type_that_had_none(name, options):
    rod = Rod("nrichardson", n=6)
    put(options, {"snes_type": name.lower().replace("replaced", "newtonls"), "pc_type": "sor"})
    rod.snes.setFromOptions()
    assert rod.snes.getKSP().getPC().getType() == "sor"


@with_newton_and_replaced
@either_way
def test_a_convergence_test_may_ask_for_its_norms(name, pc):
    rod, seen = Rod(name, pc, n=6, load=5.0), []

    def test(snes, iteration, norms):
        asked = [calls.get(f"SNESGet{of}Norm", snes, calls.real()) for of in ("Solution", "Update")]
        size, norm, step = (calls.real()() for _ in range(3))
        outputs = map(ctypes.byref, (size, norm, step))
        calls.call("SNESLineSearchGetNorms", _line_search(snes), *outputs)
        seen.append((norms, (*asked, snes.getFunctionNorm()), (size.value, step.value, norm.value)))
        return SNESReason.CONVERGED_ITS * (iteration == 2)

    rod.snes.setConvergenceTest(test)
    rod.solve()
    assert len(seen) == 3
    for given, from_snes, from_line_search in seen[1:]:
        assert min(given) > 0
        assert given == from_snes == from_line_search


@pytest.mark.parametrize("name", [*OUR_SNES, "vinewtonrsls", "newtonls", "replaced"])
def test_the_bounds_of_a_dm(name):
    """Newton's method leaves them aside. Any other must keep them or refuse them."""

    @c_callback(3)
    def between_0_and_1(_, lower, upper):
        calls.from_handle("Vec", lower).set(0)
        calls.from_handle("Vec", upper).set(1)
        return 0

    rod = Rod(name, "-pc_type bjacobi", n=6)
    calls.call("DMSetVariableBounds", rod.snes.getDM(), between_0_and_1)
    if name in OUR_SNES and name != "GARM":
        with pytest.raises((ValueError, PETSc.Error)) as refusal:
            rod.solve()
        assert "bounds" in error_text(refusal)
    else:
        assert rod.solve() > 0
        assert (rod.u.real.max() <= 1) == (name in ("vinewtonrsls", "GARM"))


@with_newton_and_replaced
@pytest.mark.parametrize("when", ["Pre", "Post"])
@pytest.mark.parametrize("owner", ["python", "shell", "ksp"])
def test_hooks_around_a_linear_solve(name, owner, when):
    rod, events = Rod(name, n=6, load=5.0), []
    ksp, pc = rod.snes.getKSP(), rod.snes.getKSP().getPC()

    def apply(x, y):
        events.append("apply")
        x.copy(y)

    hook = c_callback(4)(lambda *_: events.append("hook") or 0)
    context = type("Context", (), {"apply": lambda _, pc, x, y: apply(x, y)})()
    in_c = c_callback(3)(lambda _, *v: apply(*(calls.from_handle("Vec", h) for h in v)) or 0)
    pc.setType("python" if owner == "python" else "shell")
    if owner == "python":
        setattr(context, f"{when.lower()}Solve", lambda *_: events.append("hook"))
        pc.setPythonContext(context)
    else:
        calls.call("PCShellSetApply", pc, in_c)
        setter = (f"PCShellSet{when}Solve", pc) if owner == "shell" else (f"KSPSet{when}Solve", ksp)
        calls.call(*setter, hook, *[None] * (owner == "ksp"))
    assert rod.solve() > 0
    assert rod.error() < 1e-6
    assert "apply" in events
    assert events[0 if when == "Pre" else -1] == "hook"
    rod.snes.destroy()  # while its callbacks are alive


@with_newton_and_replaced
def test_a_domain_error_in_the_jacobian_on_one_rank(name):
    class Outside(Rod):
        def jacobian(self, u):
            if WORLD.rank == WORLD.size - 1:
                calls.call("SNESSetJacobianDomainError", self.snes)
            return super().jacobian(u)

    rod = Outside(name, "-snes_check_jacobian_domain_error", n=6)
    assert set(WORLD.allgather(rod.solve())) == {JACOBIAN_DOMAIN}
    assert (rod.count("J"), rod.snes.getIterationNumber()) == (1, 0)


@with_newton_and_replaced
@either_way
@pytest.mark.parametrize("ending", ["converged", "limit", "no root", "NaN", "at rounding"])
def test_a_solve_leaves_no_reference_behind(name, pc, ending):
    limits = {"limit": "-snes_max_it 1", "at rounding": "-snes_rtol 0 -snes_atol 0"}
    rod = Rod(name, f"{pc} -snes_max_it 300 {limits.get(ending, '')}", n=6)
    assert rod.step(1.0) != 0
    rod.heating, rod.nonlinearity = {"no root": (50.0, 0.0), "NaN": (np.nan, 1)}.get(ending, (0, 1))
    watched = rod.snes, rod.x, rod.snes.getFunction()[0], rod.snes.getJacobian()[0]
    gc.collect()
    gc.disable()
    try:
        rod.solve(0.5)
        before = [thing.getRefCount() for thing in watched]
        gc.collect()
    finally:
        gc.enable()
    assert [thing.getRefCount() for thing in watched] == before
    assert before[0] == 1


@our_ksp
def test_nor_does_a_linear_solve(name):
    a, b = spd()
    ksp = make_ksp(new(name), a, "jacobi")
    gc.disable()
    try:
        solve_ksp(ksp, b)
        assert ksp.getRefCount() == 1
    finally:
        gc.enable()


@with_newton_and_replaced
def test_the_kronecker_matrix_of_an_implicit_runge_kutta_step(name, options):
    stiffness, u = matrix(laplacian(6)), vector(np.ones(6))

    def jacobian(ts, t, u, rate, shift, operator, out):
        stiffness.copy(out)
        out.shift(shift)

    ts = PETSc.TS().create()
    ts.setProblemType(PETSc.TS.ProblemType.LINEAR)
    ts.setIFunction(lambda _, t, u, rate, out: stiffness.multAdd(u, rate, out), u.duplicate())
    ts.setIJacobian(jacobian, stiffness.copy())
    put(options, as_options(name, "snes"))
    options.insertString(
        "-ts_type irk -ts_irk_nstages 2 -ts_max_steps 2 -pc_type pbjacobi "
        "-ts_exact_final_time stepover"
    )
    ts.setTimeStep(0.05)
    ts.setFromOptions()
    ts.solve(u)
    rates, modes = np.linalg.eigh(laplacian(6))
    exact = modes @ (np.exp(-0.1 * rates) * modes.sum(axis=0))
    np.testing.assert_allclose(gathered(u), exact, rtol=1e-5)


#: Each has an inner factorization on every rank.
WITH_INNER_SOLVERS = {
    "bjacobi": "-pc_type bjacobi",
    "two blocks": "-pc_type bjacobi -pc_bjacobi_local_blocks 2",
    "asm": "-pc_type asm",
    "gasm": "-pc_type gasm",
    "redundant": "-pc_type redundant",
    "composite": "-pc_type composite -pc_composite_pcs bjacobi,jacobi",
    "multiplicative": "-pc_type composite -pc_composite_pcs jacobi,bjacobi "
    "-pc_composite_type multiplicative",
    "composite in bjacobi": "-pc_type bjacobi -sub_pc_type composite -sub_pc_composite_pcs ilu,sor",
    "ksp": "-ksp_type fgmres -pc_type ksp -ksp_ksp_type preonly -ksp_pc_type bjacobi",
    "fieldsplit": "-pc_type fieldsplit -pc_fieldsplit_block_size 2",
    "mg": "-pc_type mg -mg_levels_pc_type bjacobi -mg_levels_ksp_type richardson",
    "two smoothers": "-pc_type gamg -pc_gamg_coarse_eq_limit 4 -pc_mg_distinct_smoothup "
    "-mg_levels_pc_type bjacobi -mg_levels_up_pc_type bjacobi",
    "gamg": "-pc_type gamg -pc_gamg_coarse_eq_limit 4 -mg_levels_pc_type bjacobi",
}


def _factorizations():
    return PETSc.Log.Event("MatLUFactorNum").getPerfInfo()["count"]


@with_newton_and_replaced
@pytest.mark.parametrize("pc", WITH_INNER_SOLVERS)
def test_each_build_of_the_pc_reaches_its_inner_solvers(name, pc):
    PETSc.Log.begin()
    settings = f"{WITH_INNER_SOLVERS[pc]} -snes_rtol 1e-6"
    rod, builds = Rod(name, settings, n=12), PETSc.Log.Event("DescentPCBuild")
    counts = [(builds.getPerfInfo()["count"], _factorizations())]
    for rod.nonlinearity in (1e-3, 1.0, 1e2, 1e4, 1e6):
        rod.snes.getJacobian()[0].scale(1.5)  # which asks for a new Jacobian
        rod.snes.max_it = 3
        rod.solve(0.0)
        counts.append((builds.getPerfInfo()["count"], _factorizations()))
    new_builds, new_factors = np.diff(counts, axis=0).T
    assert (new_factors >= new_builds).all()
    assert new_factors[1:].any()
