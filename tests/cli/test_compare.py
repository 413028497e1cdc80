"""`petsc-descent compare`."""

import math
import re
import shlex
import sys
from pathlib import Path

import pytest

from petsc_descent._cli.external import Account, Program
from petsc_descent._cli.last_words import last_words
from petsc_descent._cli.plots import draw_race
from petsc_descent._cli.progress import Progress
from petsc_descent._cli.race import Entrant, Race, fastest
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


def _compare_host(mode, *words, **settings):
    host = sys.executable, Path(__file__).with_name("insistent_program.py"), "-host_mode", mode
    done = command("compare", "--methods", "garm,ardm", *words, "--", *host, **settings)
    return done, {row[0]: " ".join(row) for row in _rows(done)}


@pytest.mark.parametrize(
    ("mode", "result"),
    [
        ("overrides", "not run: the program itself chooses newtonls"),
        ("refuses", "exit status 87: ERROR: the solver python is unknown here"),
    ],
)
def test_garm_replaces_newton_where_the_type_cannot_be_set(mode, result):
    done, rows = _compare_host(mode)
    assert done.returncode == 0, done.stderr
    assert re.match(r"GARM as newtonls .* yes ", rows["GARM"])
    assert rows["ARDM"].endswith(result)


def test_says_so_where_there_is_no_newton_to_replace_either():
    assert _compare_host("linear")[1]["GARM"].endswith("the program itself chooses ksponly")


def test_a_run_that_cuts_a_step_has_converged_and_shows_the_programs_own_reasons():
    done, rows = _compare_host("own reasons")
    own = "the program's own reason"
    assert re.search(rf" yes \d+ {own} 999, after {own} -88 in 1 of 3 solves$", rows["as"])
    assert (done.returncode, "Some solves failed" in done.stdout) == (0, True)


def test_one_that_gives_up_has_not():
    done, rows = _compare_host("gives up")
    assert re.search(r" no .*-88, exit status 1: the load step cannot be cut$", rows["as"])
    assert done.returncode == 1


def test_a_users_program_needs_neither_scikit_fem_nor_scipy(tmp_path):
    pytest.importorskip("matplotlib")
    for absent in ("skfem", "scipy"):
        (tmp_path / f"{absent}.py").write_text(f"raise ImportError('there is no {absent}')")
    plot = tmp_path / "race.png"
    done, _ = _compare_host("overrides", "--plot", plot, env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, plot.exists()) == (0, True), done.stderr


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        (
            "[0]PETSC ERROR: ------- Error Message -------\n[0]PETSC ERROR: Argument out of range\n"
            "[0]PETSC ERROR: Porosity 1.5\n[0]PETSC ERROR: See https://petsc.org/faq for help\n",
            "Argument out of range: Porosity 1.5",
        ),
        (
            'Traceback (most recent call last):\n  File "a.py", line 1\nmodel.Dry: cell 7\n',
            "model.Dry: cell 7",
        ),
        (f"no mesh\x1b\n{'-' * 70}\nMPI_ABORT was invoked on rank 0\n{'-' * 70}\n", "no mesh"),
        ("", "step 4"),
    ],
)
def test_a_programs_last_words(errors, words):
    assert last_words(3, "step 3\nstep 4\n", errors) == f"exit status 3: {words}"


def _entrant(*seconds, work=None):
    return Entrant("", [], runs=[Account(converged=True, seconds=s, work=work) for s in seconds])


def test_a_difference_within_the_noise_is_a_tie_in_the_order_of_entry():
    close, scattered, slower = _entrant(1.06, 1.07, 1.08), _entrant(1, 1.5, 2), _entrant(1.2, 1.3)
    best, failed = _entrant(0.99, 1, 1.02), Entrant("", [], runs=[Account(seconds=0.1)])
    assert fastest([slower, close, failed, scattered, best]) == [close, scattered, best]
    assert fastest([slower, scattered]) == [slower, scattered]
    delayed, prompt = _entrant(1.8, work="the same"), _entrant(1, work="the same")
    assert fastest([delayed, slower, prompt]) == [delayed, prompt]


def test_short_runs_are_repeated_and_each_curve_ends_at_the_time_in_the_table(monkeypatch):
    host = Program([sys.executable, str(Path(__file__).with_name("insistent_program.py"))])
    race = Race(host, [], 1, Progress(), None, records_history=True, is_users_program=True)
    monkeypatch.setattr("petsc_descent._cli.race._WORST_DELAY", math.inf)  # on any machine
    monkeypatch.setattr("petsc_descent._cli.race._SECONDS_FOR_REPEATS", math.inf)
    race.run(same := [Entrant(label, []) for label in "ab"])
    for entrant in same:
        assert len(entrant.runs) == 5
        (history,) = entrant.account.histories
        assert history[-1][0] == pytest.approx(entrant.account.seconds, rel=1e-3)
        assert len(history) == entrant.account.iterations + 2


def test_a_delayed_run_gets_another_chance_and_a_slow_method_few(monkeypatch):
    times = {"best": [1] * 5, "delayed": [2.5, *[1] * 4], "slow": [2.5] * 5, "hopeless": [10] * 5}

    def run(_, entrant):
        return Account(converged=True, seconds=times[entrant.label][len(entrant.runs)])

    monkeypatch.setattr(Race, "_time", run)
    race = Race(Program([]), [], 1, Progress(), None, records_history=False, is_users_program=True)
    race.run(entrants := [Entrant(label, []) for label in times])
    assert [len(entrant.runs) for entrant in entrants] == [5, 5, 2, 1]
    assert fastest(entrants) == entrants[:2]


@pytest.mark.parametrize(("solves", "axis"), [(2, "residual norm"), (50, "solves finished")])
def test_the_picture_counts_solves_that_are_too_many_to_tell_apart(solves, axis, tmp_path):
    pytest.importorskip("matplotlib")
    histories = [[(start, 1.0), (start + 1, 1e-8)] for start in range(solves)]
    draw_race(path := tmp_path / "race.svg", {"GARM": histories})
    assert axis in path.read_text()


def test_a_program_without_a_solver_is_bad_input():
    done = command("compare", "--", "true")
    assert (done.returncode, done.stderr.count("true, run as it is")) == (2, 1)
