"""GARM against Newton's method, in programs that have a Jacobian and a preconditioner."""

import math
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from petsc_descent._cli.external import Account, Program, run_program
from petsc_descent._cli.tunings import NEWTON_TUNINGS

from . import newton_programs as programs
from .common import table, verdict
from .programs import GARM, command_of, geometric_mean

_NEWTON = "-snes_type newtonls"
_OPTIONS = {"default": _NEWTON, "GARM": GARM} | {
    name: f"{_NEWTON} {tuning} -snes_max_it 200" for name, tuning in NEWTON_TUNINGS.items()
}
_TURNS = 3
_FINALISTS = 3
_HEADER = ["program", "Newton, s", "default", "tuned", "memory", "iterations", "Jacobians"]


class Ratios(NamedTuple):
    default: float
    tuned: float
    memory: float
    difference: float
    is_sequence: bool


def _run(command: list[str], options: str, limit: float = 600) -> Account:
    return run_program(Program(command), options.split(), 1, limit)


def _with_answer(command: list[str], options: str, kind: str) -> tuple[Account, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "answer")
        account = _run(command, f"{options} -{kind}_view_solution binary:{path}")
        return account, np.fromfile(path, ">f8", offset=8) if path.exists() else np.zeros(1)


def _seconds(runs: list[Account]) -> float:
    sound = (run for run in runs if run.converged and not run.failed_solves)
    return min((run.seconds for run in sound), default=math.inf)


def _finalists(command: list[str], limit: float) -> dict[str, list[Account]]:
    """Several go on, since one run of each is too noisy to name the best."""
    heats = {name: [_run(command, _OPTIONS[name], limit)] for name in NEWTON_TUNINGS}
    ranking = sorted(heats, key=lambda name: _seconds(heats[name]))
    return {name: heats[name] for name in ranking[:_FINALISTS] if _seconds(heats[name]) < math.inf}


def _row(name: str, program: programs.Program, ratios: list[Ratios], is_long: bool) -> list[object]:
    command, kind = command_of(program), "ts" if program.source.startswith("ts") else "snes"
    start = time.monotonic()
    newton, theirs = _with_answer(command, _NEWTON, kind)
    limit = 2 * (time.monotonic() - start)  # wide, or noise would cut off a tuning that wins
    garm, ours = _with_answer(command, GARM, kind)
    finalists = {} if is_long else _finalists(command, limit)
    runs = {"default": [newton], "GARM": [garm]} | finalists
    # They take turns, so that a busy moment hits them alike, and the fastest of each is kept.
    for _ in range(0 if is_long else _TURNS - 1):
        for solver, record in runs.items():
            record.append(_run(command, _OPTIONS[solver]))
    times = {solver: _seconds(record) for solver, record in runs.items()}
    default, seconds = times["default"], times.pop("GARM")
    best = min(times, key=times.get)
    found = Ratios(
        seconds / default,
        seconds / times[best],
        garm.largest_process_bytes / newton.largest_process_bytes,
        np.linalg.norm(ours - theirs) / np.linalg.norm(theirs),
        program.is_sequence,
    )
    ratios.append(found)
    return [
        name + " (sequence)" * program.is_sequence,
        f"{default:.1f}",
        f"{found.default:.2f}",
        "" if is_long else f"{found.tuned:.2f}",
        f"{found.memory:.2f}",
        f"{garm.iterations} / {newton.iterations}",
        f"{garm.jacobians} / {newton.jacobians}",
        f"{found.difference:.0e}",
        "" if is_long else best,
    ]


def measure(title: str, group: dict[str, programs.Program], is_long: bool = False) -> list[Ratios]:
    ratios: list[Ratios] = []
    rows = (_row(name, program, ratios, is_long) for name, program in group.items())
    table(f"GARM over Newton: {title}", [*_HEADER, "difference", "best tuning"], rows)
    return ratios


def _summarise(title: str, ratios: list[Ratios]) -> None:
    default, tuned, memory, difference, _ = zip(*ratios, strict=True)
    sequences = [found.default for found in ratios if found.is_sequence]
    print(f"\n{title}, against the default: {verdict(geometric_mean(default), at_most=0.5)}")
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
    _summarise("Held out", held_out)
    tuned_on = measure("tuned on", programs.TUNED_ON)
    _summarise("Tuned on", tuned_on)
    _summarise("All", held_out + tuned_on)
