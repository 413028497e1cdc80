"""`petsc-descent compare`: our methods and PETSc's on one problem.

Each runs in a process of its own, so that a crash or a time limit ends only that one.
"""

from __future__ import annotations

import argparse
import json
import shlex
import sys
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from .._petsc import PETSc, calls
from .._solvers import SOLVERS
from . import plots
from .cases import make_case
from .choice import Choice, choose
from .destinations import check_destinations
from .external import Account, Program, run_program, survey
from .parallel import WORLD, on_first_rank, say
from .progress import Progress
from .tunings import NEWTON_TUNINGS

_NATIVE = {
    "ksp": ("gmres", "cg", "bcgs", "minres", "lsqr"),
    "snes": ("newtonls", "anderson", "ngmres", "qn"),
}
_LONGEST_SECONDS = 300


@dataclass
class Entrant:
    label: str
    options: list[str]
    account: Account | None = None


def _entrants(
    kind: str, request: argparse.Namespace, suits: Callable[[Choice], bool]
) -> list[Entrant]:
    if request.methods:
        choices = [choose(name, linear=kind == "ksp") for name in request.methods]
    else:
        ours = [
            name for name, s in SOLVERS.items() if kind == "ksp" or s._method_type.solves_nonlinear
        ]
        choices = list(
            filter(suits, (Choice(kind, name) for name in [*_NATIVE[kind], *reversed(ours)]))
        )
    entrants = []
    for choice in choices:
        # Or a short step would pass for convergence in PETSc's first-order solvers.
        is_first_order = choice.name in _NATIVE["snes"][1:]
        entrants.append(
            Entrant(choice.name, choice.options() + ["-snes_stol", "0"] * is_first_order)
        )
        if choice.name == "newtonls" and not request.methods:
            entrants += [
                Entrant(f"newtonls, {name}", [*choice.options(), *tuning.split()])
                for name, tuning in NEWTON_TUNINGS.items()
            ]
    return entrants


class _Race:
    def __init__(self, program: Program, request: argparse.Namespace, progress: Progress) -> None:
        self.program, self._request, self._progress = program, request, progress
        self._limit = request.time_limit or _LONGEST_SECONDS
        self.histories: dict[str, list[tuple[float, float]]] = {}

    def options(self, entrant: Entrant, shared: list[str]) -> list[str]:
        return [*shared, *self.program.prefixed(entrant.options)]

    def run(self, entrant: Entrant, shared: list[str]) -> None:
        self._progress.show(f"running {entrant.label}")
        program, options, start = self.program, self.options(entrant, shared), time.monotonic()
        if entrant.options:
            program = replace(program, kind=entrant.options[0][1:].removesuffix("_type"))
        account = run_program(program, options, WORLD.size, self._limit)
        if entrant.options and account.types and entrant.options[1] not in account.types:
            account = Account(reason=f"not run: the program itself chooses {min(account.types)}")
        if account.converged and not self._request.time_limit:
            self._limit = min(self._limit, max(10, 5 * (time.monotonic() - start)))
        if self._request.plot and account.iterations:  # apart, since monitors cost time
            again = run_program(program, options, WORLD.size, 2 * self._limit, history=True)
            self.histories[entrant.label] = again.history
        if not self._request.program and account.last_line.startswith("{"):
            facts = json.loads(account.last_line)  # counts only the products with A itself
            account = replace(account, evaluations=facts["residual_evaluations"])
        entrant.account = account


def _table(entrants: list[Entrant]) -> str:
    counts = ["iterations", "evaluations", "Jacobians"]
    rows = [["method", "seconds", *counts, "converged", "memory, MB", "result"]]
    for entrant in entrants:
        account = entrant.account
        assert account is not None
        figures = [f"{account.seconds:.3g}", account.iterations, account.evaluations]
        figures += [account.jacobians, f"{account.peak_bytes / 1e6:.0f}"]
        *shown, memory = (str(x) if account.seconds < float("inf") else "-" for x in figures)
        verdict = "yes" if account.converged else "no"
        rows.append([entrant.label, *shown, verdict, memory, account.reason])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), result])
        for name, *figures, result in rows
    )


def _conclude(
    entrants: list[Entrant], race: _Race, shared: list[str], request: argparse.Namespace
) -> int:
    accounts = {entrant.label: entrant.account or Account() for entrant in entrants}
    entrants.sort(key=lambda e: (not accounts[e.label].converged, accounts[e.label].seconds))
    say(_table(entrants))
    if request.plot:
        plots.draw_race(request.plot, race.histories)
    winner = entrants[0]
    if not accounts[winner.label].converged:
        say("\nNo method converged.")
        return 1
    options = shlex.join(race.options(winner, shared)) or "(none: keep the program as it is)"
    say(f"\nFastest: {winner.label}. Its options:\n{options}")
    return 0


def _examine(request: argparse.Namespace) -> tuple[list[Entrant], list[str]]:
    """Build the problem once, to find bad input and see which methods suit it."""
    case = make_case(request)
    symmetric, square = case.linear and case.is_symmetric(), case.is_square()

    def suits(choice: Choice) -> bool:
        if not square:
            return choice.is_ours or choice.name == "lsqr"
        return (symmetric or not choice.needs_symmetry) and (
            choice.name != "lsqr" or case.noise_level > 0
        )

    say(case.title)
    pc = case.default_options("GARM").get("pc_type")
    shared = ["-pc_type", str(pc)] if pc and "-pc_type" not in request.petsc_options else []
    return _entrants("ksp" if case.linear else "snes", request, suits), shared


def run(request: argparse.Namespace) -> int:
    on_first_rank(check_destinations, request)
    entrants, shared = ([], []) if request.program else _examine(request)
    shared += request.petsc_options
    solve = [sys.executable, "-m", "petsc_descent", "solve", "--json", *request.problem_words]

    def compare(progress: Progress) -> int:
        program, field = Program(solve), entrants
        if request.program:
            progress.show("looking at the program")
            program = survey(request.program, WORLD.size, request.time_limit or _LONGEST_SECONDS)
            rivals = _entrants(program.kind, request, lambda choice: choice.name != "lsqr")
            field = [Entrant("as it is", []), *rivals]
        race = _Race(program, request, progress)
        for entrant in field:
            race.run(entrant, shared)
        progress.close()
        return _conclude(field, race, shared, request)

    with closing(Progress()) as progress:
        status = on_first_rank(compare, progress)
    # They were for the other processes. Some builds would list them as unused, after our last line.
    for name in calls.unused_options():
        PETSc.Options().delValue(name)
    return status
