"""Timed runs of one program with several solvers, repeated where the result is close."""

from __future__ import annotations

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .external import Account, Program, run_program
from .progress import Progress

LONGEST_SECONDS = 300
# Runs with the same work differ by this much, from the caches and the processor's clock.
_NOISE = 1.1
# A first run that is this much slower than the best is not a matter of noise.
_CLEARLY_SLOWER = 2.0
_MOST_RUNS, _SECONDS_FOR_REPEATS = 5, 15


@dataclass
class Entrant:
    label: str
    options: list[str]
    replaces_newton: bool = False
    runs: list[Account] = field(default_factory=list)
    #: Of all its processes, from start to exit.
    wall_seconds: float = 0.0

    @property
    def account(self) -> Account:
        """The median run, or one that failed."""
        runs = sorted(self.runs, key=lambda run: run.seconds)
        return next((run for run in runs if not run.converged), runs[(len(runs) - 1) // 2])

    def is_clearly_slower_than(self, other: Entrant) -> bool:
        are_apart = min(r.seconds for r in self.runs) > max(r.seconds for r in other.runs)
        return are_apart and self.account.seconds > _NOISE * other.account.seconds


def fastest(entrants: Sequence[Entrant]) -> list[Entrant]:
    """Those that noise cannot tell from the best, in the order given."""
    converged = [entrant for entrant in entrants if entrant.account.converged]
    best = min(converged, key=lambda entrant: entrant.account.seconds, default=None)
    return [entrant for entrant in converged if best and not entrant.is_clearly_slower_than(best)]


@dataclass
class Race:
    program: Program
    #: Options for every run.
    shared: list[str]
    ranks: int
    progress: Progress
    time_limit: float | None
    records_history: bool
    #: False for our own `solve`, which reports its evaluations itself.
    is_users_program: bool

    def __post_init__(self) -> None:
        self._limit = self.time_limit or LONGEST_SECONDS

    def options(self, entrant: Entrant) -> list[str]:
        return [*self.shared, *self.program.prefixed(entrant.options)]

    def run(self, entrants: Sequence[Entrant]) -> None:
        for entrant in entrants:
            self._first_run(entrant)
        for _ in range(_MOST_RUNS - 1):  # in turn, so that a busy spell slows them all
            for entrant in self._contenders(entrants):
                if entrant.wall_seconds < _SECONDS_FOR_REPEATS:
                    entrant.runs.append(self._time(entrant))

    @staticmethod
    def _contenders(entrants: Sequence[Entrant]) -> list[Entrant]:
        converged = [entrant for entrant in entrants if entrant.account.converged]
        best = min((entrant.account.seconds for entrant in converged), default=0)
        close = [e for e in converged if e.account.seconds <= _CLEARLY_SLOWER * best]
        return close if len(close) > 1 else []

    def _first_run(self, entrant: Entrant) -> None:
        account = self._time(entrant)
        if (
            entrant.options[:1] == ["-snes_type"]
            and entrant.label == "GARM"
            and not account.methods
        ):
            entrant.label, entrant.options, entrant.replaces_newton = "GARM as newtonls", [], True
            account = self._time(entrant)
        if entrant.replaces_newton:
            has_run = bool(account.methods)
        else:
            has_run = not entrant.options or entrant.options[1] in account.types
        if account.types and not has_run:
            account = Account(reason=f"not run: the program itself chooses {min(account.types)}")
        entrant.runs.append(account)

    def _time(self, entrant: Entrant) -> Account:
        self.progress.show(f"running {entrant.label}")
        program, start = (
            replace(self.program, replaces_newton=entrant.replaces_newton),
            time.monotonic(),
        )
        if entrant.options:
            program = replace(program, kind=entrant.options[0][1:].removesuffix("_type"))
        options = self.options(entrant)
        account = run_program(program, options, self.ranks, self._limit, self.records_history)
        entrant.wall_seconds += (wall_seconds := time.monotonic() - start)
        if account.converged and not self.time_limit:
            self._limit = min(self._limit, max(10, 5 * wall_seconds))
        if not self.is_users_program and account.last_line.startswith("{"):
            facts = json.loads(account.last_line)  # counts only the products with A itself
            account = replace(account, evaluations=facts["residual_evaluations"])
        return account
