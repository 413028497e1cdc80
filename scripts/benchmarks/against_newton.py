"""Times one program with GARM, with default Newton and with Newton's usual tunings."""

import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from petsc_descent._cli.external import Account
from petsc_descent._cli.tunings import NEWTON_TUNINGS

from .programs import GARM

NEWTON = "-snes_type newtonls"
TIME_LIMIT = 600


class Run(NamedTuple):
    account: Account
    #: The answer by field. It is empty if the program left none.
    fields: dict[str, np.ndarray]


class Effort(NamedTuple):
    #: Runs of each solver, of which the fastest is kept.
    turns: int = 3
    #: Tunings that go on after their first run, since one run is too noisy to name the best.
    finalists: int = 3
    #: When a tuning's first run is stopped, in default Newton's wall times. It is wide, or noise
    #: would cut off a tuning that wins.
    patience: float = 2


class Rivals(NamedTuple):
    newton: str = "newtonls"
    tunings: tuple[str, ...] = tuple(NEWTON_TUNINGS)


_USUAL_RIVALS = Rivals()


class Comparison(NamedTuple):
    newton: Run
    garm: Run
    newton_seconds: float
    #: GARM's time over default Newton's, and over the best tuning's. Infinite if GARM fails.
    default: float
    tuned: float
    best_tuning: str


def compare(
    run: Callable[[str, float], Run],
    is_sound: Callable[[Run, Run], bool],
    effort: Effort,
    rivals: Rivals = _USUAL_RIVALS,
) -> Comparison:
    """`run` takes options and a time limit. `is_sound` judges a run beside default Newton's."""
    plain = f"-snes_type {rivals.newton}"
    tunings = {name: f"{plain} {NEWTON_TUNINGS[name]} -snes_max_it 200" for name in rivals.tunings}
    start = time.monotonic()
    newton = run(plain, TIME_LIMIT)
    limit = effort.patience * (time.monotonic() - start)
    if not is_sound(newton, newton):
        sys.exit(f"Default Newton gives nothing to compare with: {newton.account.reason}")

    def seconds(found: Run) -> float:
        return found.account.seconds if is_sound(found, newton) else math.inf

    garm = run(GARM, TIME_LIMIT)
    times = {"default": seconds(newton), "GARM": seconds(garm)}
    if effort.finalists:
        heats = {name: seconds(run(options, limit)) for name, options in tunings.items()}
        times |= {name: heats[name] for name in sorted(heats, key=heats.get)[: effort.finalists]}
    options = {"default": plain, "GARM": GARM} | tunings
    # They take turns, so that a busy moment hits them alike.
    for _ in range(effort.turns - 1):
        for name, fastest in times.items():
            if fastest < math.inf:
                times[name] = min(fastest, seconds(run(options[name], TIME_LIMIT)))
    default, ours = times["default"], times.pop("GARM")
    best = min(times, key=times.get)
    return Comparison(newton, garm, default, ours / default, ours / times[best], best)
