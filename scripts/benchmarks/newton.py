"""GARM against Newton's method, in programs that have a Jacobian and a preconditioner."""

import functools
import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from petsc_descent._cli.external import Program, run_program

from . import newton_programs as programs
from .against_newton import Effort, Run, compare
from .common import table, verdict
from .programs import command_of, geometric_mean

_HEADER = ["program", "Newton, s", "default", "tuned", "memory", "iterations", "Jacobians"]


class Ratios(NamedTuple):
    default: float
    tuned: float
    memory: float
    difference: float
    is_sequence: bool


def _run(program: programs.Program, ranks: int, options: str, limit: float) -> Run:
    kind = "ts" if program.source.startswith("ts") else "snes"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "answer")
        words = [*options.split(), f"-{kind}_view_solution", f"binary:{path}"]
        account = run_program(Program(command_of(program)), words, ranks, limit)
        return Run(account, {"u": np.fromfile(path, ">f8", offset=8)} if path.exists() else {})


def _is_sound(run: Run, _: Run) -> bool:
    return run.account.converged and not run.account.failed_solves


def _row(
    name: str, program: programs.Program, ratios: list[Ratios], effort: Effort, ranks: int
) -> list[object]:
    command_of(program)  # compiles it now, or that would count towards the tunings' time limit
    times = compare(functools.partial(_run, program, ranks), _is_sound, effort)
    (garm, ours), (newton, theirs) = times.garm, times.newton
    found = Ratios(
        times.default,
        times.tuned,
        garm.largest_process_bytes / newton.largest_process_bytes,
        np.linalg.norm(ours["u"] - theirs["u"]) / np.linalg.norm(theirs["u"]) if ours else math.inf,
        program.is_sequence,
    )
    ratios.append(found)
    return [
        name + " (sequence)" * program.is_sequence,
        f"{times.newton_seconds:.1f}",
        f"{found.default:.2f}",
        f"{found.tuned:.2f}" if effort.finalists else "",
        f"{found.memory:.2f}",
        f"{garm.iterations} / {newton.iterations}",
        f"{garm.jacobians} / {newton.jacobians}",
        f"{found.difference:.0e}",
        times.best_tuning if effort.finalists else "",
    ]


def measure(
    title: str, group: dict[str, programs.Program], is_long: bool = False, ranks: int = 1
) -> list[Ratios]:
    ratios: list[Ratios] = []
    effort = Effort(turns=1, finalists=0) if is_long else Effort()
    rows = (_row(name, program, ratios, effort, ranks) for name, program in group.items())
    table(f"GARM over Newton: {title}", [*_HEADER, "difference", "best tuning"], rows)
    return ratios


def summarise(title: str, ratios: list[Ratios]) -> None:
    default, tuned, memory, difference, _ = zip(*ratios, strict=True)
    sequences = [found.default for found in ratios if found.is_sequence]
    print(f"\n{title}, against the default: {verdict(geometric_mean(default), at_most=0.55)}")
    print(f"  worst: {verdict(max(default), at_most=1.15)}")
    mean = verdict(geometric_mean(sequences), at_most=0.4)
    print(f"  sequences: {mean}, {max(sequences):.2f} at worst")
    print(
        f"  best tuning: {verdict(geometric_mean(tuned), at_most=0.85)}, {max(tuned):.2f} at worst"
    )
    print(f"  memory, worst: {verdict(max(memory), at_most=1.3)}")
    print(f"  difference of the answers, worst: {max(difference):.0e}")


def run() -> None:
    held_out = measure("held out of all tuning", programs.HELD_OUT)
    summarise("Held out", held_out)
    tuned_on = measure("tuned on", programs.TUNED_ON)
    summarise("Tuned on", tuned_on)
    summarise("All", held_out + tuned_on)
