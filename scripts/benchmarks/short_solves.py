"""The time that GARM adds to each solve, in sequences of solves too small to gain anything."""

import math
import time
from collections.abc import Callable

import numpy as np

from petsc_descent._cli.external import Program, run_program

from . import newton_programs
from .against_newton import NEWTON, TIME_LIMIT
from .applications.assembly import Grid, Pattern, edges
from .applications.stepping import LU, create_snes
from .common import table, verdict
from .hosted import options_set
from .programs import GARM, command_of

_SOLVES = 2000
_TURNS = 3
#: Backward Euler with a fixed step makes one solve a step.
_GRAY_SCOTT = newton_programs.TUNED_ON["Gray-Scott, ILU"]._replace(
    arguments="-da_grid_x 7 -da_grid_y 7 -ts_type beuler -ts_adapt_type none -ts_dt 0.1 "
    f"-ts_max_steps {_SOLVES}"
)


def _compiled(options: str) -> float:
    program = Program(command_of(_GRAY_SCOTT))
    account = run_program(program, options.split(), 1, TIME_LIMIT)
    return account.seconds if account.converged and not account.failed_solves else math.inf


def _in_python(options: str) -> float:
    """A rod with a cubic loss, under a source that swings."""
    grid = Grid(edges(1, 40), edges(1, 1))
    faces, inertia, load = 0.1 * grid.conductance, 50 * grid.volume, np.zeros(grid.size)

    def residual(u: np.ndarray) -> np.ndarray:
        conduction = grid.outflow(faces * (u[grid.a] - u[grid.b]))
        return inertia * u + grid.volume * u**3 + conduction - load

    def jacobian(u: np.ndarray) -> np.ndarray:
        return grid.entries(inertia + 3 * grid.volume * u**2, faces, -faces)

    with options_set(options):
        snes, x = create_snes(Pattern(*grid.indices()), residual, jacobian, 1, "")
    source, reasons = 10 * grid.volume * grid.x, []
    start = time.perf_counter()
    for step in range(_SOLVES):
        load[:] = inertia * x.array_r + (1 + math.sin(0.1 * step)) * source
        snes.solve(None, x)
        reasons.append(snes.getConvergedReason())
    seconds = time.perf_counter() - start
    snes.destroy()
    return seconds if min(reasons) > 0 else math.inf


def _row(name: str, seconds: Callable[[str], float], linear: str) -> list[str]:
    # They take turns, so that a busy moment hits them alike, and the fastest of each is kept.
    turns = [[seconds(f"{solver} {linear}") for solver in (NEWTON, GARM)] for _ in range(_TURNS)]
    newton, garm = 1e3 * np.min(turns, axis=0) / _SOLVES
    return [name, f"{newton:.2f}", f"{garm:.2f}", verdict(garm - newton, at_most=0.15)]


def run() -> None:
    programs = {"Gray-Scott in C": _compiled, "rod in petsc4py": _in_python}
    table(
        f"Time for each of {_SOLVES:,} solves of fewer than 100 unknowns",
        ["program", "Newton, ms", "GARM, ms", "added, ms"],
        (
            _row(f"{name}, {label}", seconds, linear)
            for name, seconds in programs.items()
            for label, linear in (("GMRES and ILU", "-pc_type ilu"), ("LU", LU))
        ),
    )
