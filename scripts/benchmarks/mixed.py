"""GARM against Newton's method, in programs with kinks, mixed units and step controllers."""

import functools
import json
import math
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from petsc_descent._cli.external import Program, run_program

from . import applications
from .against_newton import Comparison, Effort, Run, compare
from .applications.stepping import Result
from .common import table, verdict
from .programs import geometric_mean

_RUNNER = str(Path(__file__).with_name("run_application.py"))
_EFFORT = Effort(finalists=2, patience=1.5)
_HEADER = ["program", "Newton, s", "default", "tuned", "iterations", "Jacobians", "steps", "cuts"]
#: Compares the solvers, given the function that runs one.
Race = Callable[[Callable[[str, float], Run]], Comparison]


def _run(name: str, options: str, limit: float) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fields.npz")
        program = Program([sys.executable, _RUNNER, name, "-save_fields", str(path)])
        account = run_program(program, options.split(), 1, limit)
        return Run(account, dict(np.load(path)) if account.converged else {})


def differences(fields: dict[str, np.ndarray], newtons: dict[str, np.ndarray]) -> dict[str, float]:
    """Each is over the field's variation about its mean, so no unit or offset can hide it."""
    return {
        name: np.linalg.norm(fields[name] - theirs) / np.linalg.norm(theirs - theirs.mean())
        for name, theirs in newtons.items()
    }


def is_same_answer(result: Result, newtons: Result) -> bool:
    """Two right solvers can lead a controller to different steps, whose error then shows."""
    has_same_steps = len(result.positions) == len(newtons.positions) and np.allclose(
        result.positions, newtons.positions, rtol=1e-6, atol=0
    )
    bound = 1e-3 if has_same_steps else 0.05
    return all(gap <= bound for gap in differences(result.fields, newtons.fields).values())


def _result(run: Run) -> Result:
    stepping = json.loads(run.account.last_line)
    return Result(run.fields, stepping["positions"], stepping["cuts"])


def is_sound(run: Run, newton: Run) -> bool:
    """A failed solve that the program answers with a shorter step is no failure of the run."""
    return run.account.converged and is_same_answer(_result(run), _result(newton))


def _counts(run: Run) -> list[object]:
    if not run.account.converged:
        return ["-"] * 4
    _, positions, cuts = _result(run)
    return [run.account.iterations, run.account.jacobians, len(positions), cuts]


def _row(name: str, race: Race, comparisons: list[Comparison]) -> list[object]:
    found = race(functools.partial(_run, name))
    comparisons.append(found)
    garm, newton = found.garm, found.newton
    gaps = differences(garm.fields, newton.fields) if garm.fields else {}
    return [
        name.rpartition(".")[2].replace("_", " "),
        f"{found.newton_seconds:.1f}",
        f"{found.default:.2f}",
        f"{found.tuned:.2f}",
        *(
            f"{ours} / {theirs}"
            for ours, theirs in zip(_counts(garm), _counts(newton), strict=True)
        ),
        ", ".join(f"{field} {gap:.0e}" for field, gap in gaps.items()) or garm.account.reason,
        found.best_tuning,
    ]


def measure(title: str, names: Iterable[str], race: Race) -> list[Comparison]:
    comparisons: list[Comparison] = []
    table(
        title,
        [*_HEADER, "difference", "best tuning"],
        (_row(name, race, comparisons) for name in names),
    )
    return comparisons


def _summarise(title: str, comparisons: list[Comparison]) -> None:
    default, tuned = zip(*((found.default, found.tuned) for found in comparisons), strict=True)
    solved = sum(ratio < math.inf for ratio in default)
    print(f"\n{title}, solved with Newton's answer: {verdict(solved, at_least=len(default))}")
    print(f"  against the default: {verdict(geometric_mean(default), at_most=0.6)}")
    print(f"  worst: {verdict(max(default), at_most=1.15)}")
    print(
        f"  best tuning: {verdict(geometric_mean(tuned), at_most=0.9)}, {max(tuned):.2f} at worst"
    )


def report(
    measure: Callable[[str, Iterable[str]], list[Comparison]],
    held_out: Iterable[str],
    tuned_on: Iterable[str],
) -> None:
    unseen = measure("held out of all tuning", held_out)
    _summarise("Held out", unseen)
    seen = measure("tuned on", tuned_on)
    _summarise("Tuned on", seen)
    _summarise("All", unseen + seen)


def _measure_applications(title: str, names: Iterable[str]) -> list[Comparison]:
    heading = f"GARM over Newton, with kinks, mixed units and step controllers: {title}"
    return measure(heading, names, functools.partial(compare, is_sound=is_sound, effort=_EFFORT))


def run() -> None:
    report(_measure_applications, applications.HELD_OUT, applications.TUNED_ON)
