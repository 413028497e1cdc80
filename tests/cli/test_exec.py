"""`petsc-descent exec --replace-newton`, and what it says where GARM never ran."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support import command, launch

HOST = Path(__file__).with_name("insistent_program.py")
NEVER_RAN = "GARM never ran"
REPLACED = "GARM runs in place of PETSc's Newton"


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("start", [[], ["--", "sh", "-c", '"$@"', "sh"]], ids=["direct", "shell"])
def test_a_program_that_insists_on_newtonls(start, ranks):
    words = "exec", "--replace-newton", *start, "python", HOST, "-snes_view"
    done = command(*words, ranks=ranks)
    assert (done.returncode, done.stderr) == (0, "")
    assert REPLACED in done.stdout


def test_register_does_the_same_before_petsc_starts():
    program = "import petsc_descent, runpy; petsc_descent.register(replace_newton=True); "
    done = launch(sys.executable, "-c", f"{program}runpy.run_path({str(HOST)!r})", "-snes_view")
    assert (done.returncode, REPLACED in done.stdout) == (0, True)


@pytest.mark.parametrize(
    ("flags", "options", "advice"),
    [
        ([], "-snes_type garm", "use exec --replace-newton"),
        ([], "-snes_type python -snes_python_type petsc_descent.GARM", "use exec --replace-newton"),
        (["--replace-newton"], "-snes_replace_newton false", "solved nothing with a newtonls"),
    ],
)
def test_says_once_that_garm_never_ran(flags, options, advice):
    done = command("exec", *flags, "python", HOST, *options.split(), ranks=2)
    assert (done.returncode, done.stderr.count(NEVER_RAN), advice in done.stderr) == (0, 1, True)


def test_says_nothing_where_it_was_not_asked_for():
    done = command("exec", "python", HOST, "-snes_type", "garm", "-snes_type", "newtonls")
    assert (done.returncode, done.stderr) == (0, "")


def test_a_program_that_never_loads_petsc_keeps_its_input_output_and_status():
    words = sys.executable, "-m", "petsc_descent", "exec", "--replace-newton", "sh", "-c"
    done = subprocess.run([*words, "cat; exit 7"], input=b"a $b", capture_output=True, timeout=60)
    assert (done.returncode, done.stdout, NEVER_RAN in done.stderr.decode()) == (7, b"a $b", True)
    done = subprocess.run([*words, "kill -TERM $$"], capture_output=True, timeout=60)
    assert done.returncode == -signal.SIGTERM


@pytest.mark.parametrize("name", ["TERM", "USR1"])
def test_a_signal_reaches_the_program(name):
    script = f"trap 'exit 5' {name}; echo ready; for i in $(seq 600); do sleep 0.1; done"
    words = sys.executable, "-m", "petsc_descent", "exec", "--replace-newton", "sh", "-c", script
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        process.send_signal(getattr(signal, f"SIG{name}"))
        assert process.wait(30) == 5


@pytest.mark.parametrize("words", [["--replace-newton"], ["--replace-nuton", "true"]])
def test_bad_usage(words):
    done = command("exec", *words)
    assert (done.returncode, "usage: petsc-descent exec" in done.stderr) == (2, True)
