"""PETSc's own tutorials, unmodified, give the native solver's answer with ours."""

import os
import re
import sys

import numpy as np
import pytest

from benchmarks import tutorials
from solvers import as_options
from support import command, launch

CAVITY = "-da_refine 1 -lidvelocity 10 -grashof 100"
HEAT = "-da_grid_x 12 -da_grid_y 12 -ts_type beuler -ts_max_steps 4"
# Tutorial, its arguments, the solver that is replaced, and ours.
CASES = [
    ("ksp/ksp/ex2.c", "-ksp_rtol 1e-11", "ksp", "A2DM"),
    ("snes/ex5.c", "-da_refine 2 -par 6 -pc_type none", "snes", "ARDM"),
    ("snes/ex5.c", "-da_refine 2 -par 6 -pc_type mg", "snes", "Nesterov"),
    ("snes/ex19.c", CAVITY, "snes", "GARM"),
    ("snes/ex5f.F90", "-da_refine 1", "snes", "ARDM"),
    ("ts/ex13.c", HEAT, "snes", "GARM"),
]


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    if reason := tutorials.why_unavailable():
        (pytest.fail if os.environ.get("REQUIRE_TUTORIALS") else pytest.skip)(reason)
    folder = tmp_path_factory.mktemp("tutorials")
    return lambda name: tutorials.build(name, folder)


def _words(name, kind):
    return [word for key, value in as_options(name, kind).items() for word in (f"-{key}", value)]


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(("tutorial", "arguments", "kind", "name"), CASES)
def test_same_answer_as_the_native_solver(build, tutorial, arguments, kind, name, ranks, tmp_path):
    file, outermost = tmp_path / "answer", tutorial.split("/")[0]
    words = [build(tutorial), *arguments.split(), f"-{outermost}_view_solution", f"binary:{file}"]
    words += ["-snes_rtol", "1e-11", f"-{kind}_view", f"-{kind}_converged_reason"]
    answers = []
    for run, extra in (
        (launch, []),
        (lambda *w, **s: command("exec", *w, **s), [f"-{kind}_type", name.lower()]),
    ):
        done = run(*words, *extra, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "did not converge" not in done.stdout
        answers.append(np.fromfile(file, ">f8", offset=8))
    assert f"petsc_descent.{name}" in done.stdout
    assert abs(answers[0]).max() > 0
    np.testing.assert_allclose(*answers, atol=1e-7 * abs(answers[0]).max())


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(("tutorial", "arguments"), [("snes/ex5f.F90", ""), ("ts/ex13.c", HEAT)])
def test_newton_is_replaced(build, tutorial, arguments, ranks):
    words = build(tutorial), *arguments.split(), "-snes_view", "-snes_converged_reason"
    done = command("exec", "--replace-newton", *words, ranks=ranks)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"type: newtonls\n.*\n *GARM runs in place", done.stdout)
    assert "did not converge" not in done.stdout


def test_the_plain_python_option(build):
    words = ["-python", sys.executable, *_words("BBM", "ksp"), "-ksp_view"]
    done = launch(build("ksp/ksp/ex2.c"), *words, env={"PYTHONPATH": os.pathsep.join(sys.path)})
    assert (done.returncode, done.stdout.count("petsc_descent.BBM")) == (0, 1)


def test_help_lists_the_type_names_and_a_refusal_says_why(build):
    done = command("exec", build("snes/ex5.c"), "-help")
    assert re.search(r"-snes_type .* garm", done.stdout)
    assert re.search(r"-ksp_type .* a2dm", done.stdout)
    done = command("exec", build("snes/ex9.c"), "-snes_type", "ardm")
    assert done.returncode != 0
    assert "ARDM does not support variable bounds" in done.stderr


def test_a_program_that_is_not_position_independent(build, tmp_path):
    """The addresses of PETSc's functions then differ between the program and the library."""
    program = tutorials.build("ts/ex13.c", tmp_path, ["-no-pie", "-fno-pie"])
    words = *HEAT.split(), "-snes_type", "garm", "-snes_converged_reason"
    done = command("exec", program, *words)
    assert (done.returncode, done.stdout.count("solve converged")) == (0, 4)


def test_exec_passes_on_arguments_options_and_status():
    script = 'echo "$1|$PETSC_OPTIONS"; exit 7'
    done = command("exec", "--", "sh", "-c", script, "sh", "a $b", env={"PETSC_OPTIONS": "-info"})
    assert (done.returncode, done.stdout) == (7, f"a $b|-python {sys.executable} -info\n")


def test_exec_leaves_a_python_program_alone():
    done = command("exec", "python", "-c", "from mpi4py import MPI; from petsc4py import PETSc")
    assert (done.returncode, done.stderr) == (0, "")


def test_exec_says_once_that_there_is_no_such_program():
    done = command("exec", "./absent", ranks=2)
    assert (done.returncode, done.stderr.count("cannot run ./absent")) == (2, 1)
