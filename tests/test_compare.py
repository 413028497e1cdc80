"""`petsc-descent compare`."""

import shlex
import sys

import pytest

from support import command, solve_command

PROGRAM = """
import os, sys, time
from mpi4py import MPI
import petsc4py
petsc4py.init(sys.argv)
from petsc4py import PETSc
if "petsc_descent.ARDM" in sys.argv:
    time.sleep(100)
if "petsc_descent.Euler" in sys.argv:
    os._exit(9)
def residual(snes, u, out):
    out.array[:] = u.array_r**3 + u.array_r - 2
snes, u = PETSc.SNES().create(), PETSc.Vec().createMPI(8)
snes.setFunction(residual, u.duplicate())
snes.setUseMF(True)
snes.setFromOptions()
snes.solve(None, u)
"""


def _rows(done):
    table = done.stdout[done.stdout.index("method ") :].split("\n\n")[0]
    return [row.split() for row in table.splitlines()[1:]]


def test_ranks_by_time_and_ends_with_options_that_work(tmp_path):
    pytest.importorskip("matplotlib")
    problem = "poisson", "--n", "4"
    words = "--methods", "sdm,cg,euler", "-ksp_max_it", "80", "--plot", tmp_path / "c.svg"
    done = command("compare", *problem, *words, ranks=2)
    assert done.returncode == 0, done.stderr
    rows = _rows(done)
    assert (rows[0][0], rows[0][-1], rows[-1][-1]) == ("cg", "CONVERGED_ATOL", "DIVERGED_MAX_IT")
    assert all(float(row[-2]) > 10 for row in rows)
    pasted = solve_command(*problem, *shlex.split(done.stdout.splitlines()[-1]), ranks=2)
    assert (pasted["method"], pasted["residual_evaluations"]) == ("cg", int(rows[0][3]))
    assert (tmp_path / "c.svg").stat().st_size > 1000


def test_a_crash_or_a_time_limit_does_not_stop_the_rest(tmp_path):
    (tmp_path / "my program.py").write_text(PROGRAM)
    words = "--methods", "ardm,euler,garm", "--time-limit", "5"
    done = command("compare", *words, "--", sys.executable, tmp_path / "my program.py")
    assert done.returncode == 0, done.stderr
    results = {row[0]: " ".join(row) for row in _rows(done)}
    assert "time limit" in results["ARDM"]
    assert "exit status 9" in results["Euler"]
    assert "CONVERGED" in results["GARM"]
    assert "CONVERGED" in results["as"]


PREFIXED = """
import sys
from mpi4py import MPI
from petsc4py import PETSc
assert len(sys.argv) == 2, "no argument but its own"
assert "OMPI_MCA_mpi_warn_on_fork" in __import__("os").environ
def residual(snes, u, out):
    out.array[:] = u.array_r**3 + u.array_r - 2
snes, u = PETSc.SNES().create(), PETSc.Vec().createMPI(8)
snes.setOptionsPrefix("flow_")
snes.setFunction(residual, u.duplicate())
snes.setUseMF(True)
PETSc.Options().insertString(sys.argv[1])
snes.setFromOptions()
snes.solve(None, u)
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_prefixed_solver_in_a_program_with_arguments_of_its_own(ranks, tmp_path):
    pytest.importorskip("matplotlib")
    words = "compare", "--methods", "garm", "--plot", tmp_path / "race.svg", "--"
    program = sys.executable, "-c", PREFIXED, "-flow_snes_rtol 1e-9"
    done = command(*words, *program, ranks=ranks, env={"OMPI_MCA_mpi_warn_on_fork": "0"})
    assert done.returncode == 0, done.stderr
    assert [row[-3] for row in _rows(done)] == ["yes", "yes"]
    assert "seconds" in (tmp_path / "race.svg").read_text()


def test_says_so_where_the_program_overrides_the_type():
    program = sys.executable, "-c", PREFIXED, "-flow_snes_type newtonls"
    words = "compare", "--methods", "garm", "--", *program
    done = command(*words, env={"OMPI_MCA_mpi_warn_on_fork": "0"})
    assert "the program itself chooses newtonls" in done.stdout


def test_a_program_without_a_solver_is_bad_input():
    done = command("compare", "--", "true")
    assert (done.returncode, done.stderr.count("true, run as it is")) == (2, 1)
