"""The programs that GARM and its rivals are run in, each as a command line."""

import functools
import math
import statistics
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from petsc_descent._cli.external import Account, Program, run_program

from . import newton_programs, tutorials

GARM = "-snes_type python -snes_python_type petsc_descent.GARM"
PAPER = {
    "Poisson": ("poisson", 20),
    "conv.-diff. 1": ("convection-diffusion", 20),
    "conv.-diff. 50": ("convection-diffusion --velocity 50 50", 20),
    "elliptic": ("elliptic", 10),
    "Burgers": ("burgers", 30),
}
_SOLVE = str(Path(__file__).parents[1] / "solve.py")
_NEWEST_PYTHON = Path(__file__).parents[2] / ".venv-newest/bin/python"
_build_folder = functools.cache(tempfile.TemporaryDirectory)


def finite_elements(problem: str, n: int) -> list[str]:
    return [sys.executable, _SOLVE, *problem.split(), "--n", str(n)]


def _compiled(source: str) -> str:
    if reason := tutorials.why_unavailable():
        sys.exit(f"This section {reason}.")
    return str(tutorials.build(f"{source}.c", Path(_build_folder().name)))


def tutorial(words: str) -> list[str]:
    name, *arguments = words.split()
    return [_compiled(f"snes/{name}"), *arguments, "-nox", "-snes_stol", "0"]


def command_of(program: newton_programs.Program) -> list[str]:
    (family, name), arguments = program.source.split("/", 1), program.arguments.split()
    if family == "fem":
        return [*finite_elements(name, int(arguments[0])), *arguments[1:]]
    if family != "dolfinx":
        return [_compiled(program.source), *arguments, "-nox"]
    if not _NEWEST_PYTHON.exists():
        sys.exit("This section needs DOLFINx (.ci/setup-newest installs it).")
    return [
        str(_NEWEST_PYTHON),
        str(Path(__file__).with_name("dolfinx_programs.py")),
        name,
        *arguments,
    ]


def measure(
    command: list[str], options: str, time_limit: float = 600, kind: str = "snes"
) -> Account:
    """Short solves are run three times, and the fastest is kept."""
    runs: list[Account] = []
    while not runs or (runs[0].converged and runs[0].seconds < 1 and len(runs) < 3):
        runs.append(run_program(Program(command, kind), options.split(), 1, time_limit))
    return min(runs, key=lambda run: run.seconds)


def geometric_mean(ratios: Iterable[float]) -> float:
    values = list(ratios)
    return math.inf if math.inf in values else statistics.geometric_mean(values)
