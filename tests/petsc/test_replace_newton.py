"""GARM under the name newtonls, in one process. test_exec.py has the command."""

import numpy as np
import pytest
from petsc4py import PETSc

import petsc_descent as pd
from conduction import Rod
from petsc_descent._drivers.context import is_ours
from support import SNESReason, error_text, record, view
from test_snes_conformance import _bratu_on_a_grid

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("replacing")]
NEWTON = "-snes_replace_newton false"


def test_it_is_garm_and_the_view_says_so(tmp_path):
    newton, ours = Rod("newtonls", NEWTON), Rod("newtonls")
    pd.register()  # which takes nothing back
    for rod in (newton, ours):
        assert min(rod.step(1e-3) for _ in range(8)) > 0
        assert rod.snes.getType() == "newtonls"
    np.testing.assert_allclose(ours.u, newton.u, rtol=1e-6)
    assert 2 * ours.count("J") < newton.count("J")
    assert "GARM runs in place of PETSc's Newton" in view(ours.snes, tmp_path)
    assert "GARM" not in view(newton.snes, tmp_path)


def test_the_default_type_is_replaced_and_keeps_newtons_limits():
    snes = PETSc.SNES().create()
    snes.setFromOptions()
    assert (snes.getType(), snes.max_it, snes.max_funcs) == ("newtonls", 50, 10_000)
    assert isinstance(snes.getPythonContext(), pd.GARM)


@pytest.mark.parametrize("other", ["ksponly", "newtontr", "vinewtonssls", "qn", "nrichardson"])
def test_other_types_are_left_alone(other):
    rod = Rod(other, load=1.0)
    rod.solve()
    assert (rod.snes.getType(), is_ours(rod.snes)) == (other, False)


@pytest.mark.parametrize("configuration", ["-pc_type none", "-snes_mf -pc_type none"])
def test_an_iteration_is_newtons_with_no_preconditioner_too(configuration):
    newton, ours = (Rod("newtonls", f"{configuration} {more}") for more in (NEWTON, ""))
    assert min(newton.solve(), ours.solve()) > 0
    assert ours.snes.getIterationNumber() == record(ours.snes)["rounds"]
    assert ours.snes.getIterationNumber() <= newton.snes.getIterationNumber() + 2
    assert (ours.count("J") > 0) == (newton.count("J") > 0)


def test_the_damping_of_the_line_search_keeps_its_meaning():
    damped = "-snes_linesearch_type basic -snes_linesearch_damping 0.5 -snes_max_it 5"
    newton, ours = (Rod("newtonls", f"{damped} {more}", load=5.0) for more in (NEWTON, ""))
    assert newton.solve() == ours.solve() == SNESReason.DIVERGED_MAX_IT
    np.testing.assert_allclose(ours.u, newton.u, rtol=1e-4)


@pytest.mark.parametrize("reads_options", [True, False])
def test_a_prefixed_option_gives_one_solver_newton_back(reads_options, options):
    options["heat_snes_replace_newton"] = "false"
    rods = {"heat_": Rod("newtonls"), "flow_": Rod("newtonls")}
    for prefix, rod in rods.items():
        checked = []
        rod.snes.setLineSearchPreCheck(lambda *_, checked=checked: checked.append(True))
        rod.snes.setOptionsPrefix(prefix)
        if reads_options:
            rod.snes.setFromOptions()
        assert rod.solve() > 0
        assert checked
        assert (rod.snes.getType(), is_ours(rod.snes)) == ("newtonls", prefix == "flow_")


def test_a_value_that_is_no_truth_value_is_refused():
    with pytest.raises((ValueError, PETSc.Error)) as refusal:
        Rod("newtonls", "-snes_replace_newton perhaps")
    assert "must be true or false" in error_text(refusal)


@pytest.mark.parametrize(
    "settings",
    [
        "-npc_snes_type nrichardson",
        "-snes_type ngmres -npc_snes_type newtonls",
        "-snes_type aspin",
        "-snes_type fas -snes_fas_levels 3",
    ],
)
def test_where_another_solver_needs_newtons_own_steps_it_has_them(settings, options):
    options.insertString(settings)
    ours = _bratu_on_a_grid(options, {"da_overlap": 2})
    assert not is_ours(ours)
    assert not is_ours(ours.getNPC())
    declined = {"snes_replace_newton": False, "npc_snes_replace_newton": False}
    assert ours.getIterationNumber() == _bratu_on_a_grid(options, declined).getIterationNumber()


def test_a_left_nonlinear_preconditioner_gives_newtons_iterates():
    left = "-npc_snes_type nrichardson -snes_npc_side left -pc_type none -snes_max_it 2"
    newton, ours = (Rod("newtonls", f"{left} {more}", n=6, load=1.0) for more in (NEWTON, ""))
    assert newton.solve() == ours.solve()
    np.testing.assert_allclose(ours.u, newton.u)
    assert ours.snes.getFunctionNorm() == pytest.approx(newton.snes.getFunctionNorm())


def test_grid_sequencing(options):
    assert is_ours(_bratu_on_a_grid(options, {"snes_grid_sequence": 2}, points=9))
