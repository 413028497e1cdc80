"""`petsc-descent compare`: our methods and PETSc's on one problem.

Each runs in a process of its own, so that a crash or a time limit ends only that one.
"""

from __future__ import annotations

import argparse
import shlex
import sys
from collections.abc import Callable
from contextlib import closing

from .._petsc import PETSc, calls
from .._solvers import SOLVERS
from . import plots
from .choice import Choice, choose
from .costs import costs_of
from .destinations import check_destinations
from .external import Program, survey
from .parallel import WORLD, on_first_rank, say
from .progress import Progress
from .race import LONGEST_SECONDS, Entrant, Race, fastest
from .tunings import NEWTON_TUNINGS

_NATIVE = {
    "ksp": ("gmres", "cg", "bcgs", "minres", "lsqr"),
    "snes": ("newtonls", "anderson", "ngmres", "qn"),
}
# Any other would ignore a program's bounds, and solve another problem; or refuse them.
_KEEP_BOUNDS = ("vinewtonrsls", "vinewtonssls", "GARM")


def _entrants(
    kind: str,
    request: argparse.Namespace,
    suits: Callable[[Choice], bool],
    has_bounds: bool = False,
) -> list[Entrant]:
    if request.methods:
        choices = [choose(name, linear=kind == "ksp") for name in request.methods]
    elif has_bounds:
        choices = [Choice(kind, name) for name in _KEEP_BOUNDS]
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
        if choice.name in ("newtonls", "vinewtonrsls") and not request.methods:
            entrants += [
                Entrant(f"{choice.name}, {name}", [*choice.options(), *tuning.split()])
                for name, tuning in NEWTON_TUNINGS.items()
            ]
    return entrants


def _add_measured_costs(entrants: list[Entrant], race: Race) -> str:
    """Enter GARM once more, with them. Gives what there is to say of them."""
    garm = next((e for e in entrants if e.label == "GARM" and "-snes_type" in e.options), None)
    if garm is None:
        return ""
    costs = costs_of(race.measure_costs())
    if costs.are_of_use:
        entrants.append(Entrant("GARM, measured costs", garm.options, costs=costs.options))
    return costs.report


def _table(entrants: list[Entrant]) -> str:
    counts = ["iterations", "evaluations", "Jacobians"]
    rows = [["method", "seconds", *counts, "converged", "memory, MB", "result"]]
    for entrant in entrants:
        account = entrant.account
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


def _conclude(entrants: list[Entrant], race: Race, costs: str, request: argparse.Namespace) -> int:
    ranked = sorted(entrants, key=lambda e: (not e.account.converged, e.account.seconds))
    say(_table(ranked))
    if costs:
        say(f"\n{costs}")
    if request.plot:
        histories = {e.label: e.account.histories for e in ranked if e.account.histories}
        plots.draw_race(request.plot, histories)
    if not (winners := fastest(entrants)):
        say("\nNo method converged.")
        return 1
    say("")
    if (most := max(len(entrant.runs) for entrant in entrants)) > 1:
        say(f"Close results are the fastest of up to {most} runs.")
    winner = winners[0]
    if winner.account.failed_solves:
        say(f"Some solves failed ({winner.label}): check that the program took those steps again.")
    verdict = f"Fastest: {winner.label}. Its"
    if len(winners) > 1:
        labels = "; ".join(entrant.label for entrant in winners)
        verdict = f"A tie, within the noise: {labels}.\nThe first one's"
    if winner.replaces_newton:
        options = race.options(winner)
        setting = f"PETSC_OPTIONS={shlex.quote(' '.join(options))} " * bool(options)
        command = shlex.join(["petsc-descent", "exec", "--replace-newton", *race.program.command])
        say(f"{verdict} command:\n{setting}{command}")
    else:
        words = shlex.join(race.options(winner)) or "(none: keep the program as it is)"
        say(f"{verdict} options:\n{words}")
    return 0


def _examine(request: argparse.Namespace) -> tuple[list[Entrant], list[str]]:
    """Build the problem once, to find bad input and see which methods suit it."""
    from .cases import make_case  # late, since a user's program needs no scikit-fem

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
            program = survey(request.program, WORLD.size, request.time_limit or LONGEST_SECONDS)
            rivals = _entrants(
                program.kind, request, lambda choice: choice.name != "lsqr", program.has_bounds
            )
            field = [Entrant("as it is", []), *rivals]
        settings = request.time_limit, bool(request.plot), bool(request.program)
        race = Race(program, shared, WORLD.size, progress, *settings)
        costs = _add_measured_costs(field, race)
        race.run(field)
        progress.close()
        return _conclude(field, race, costs, request)

    with closing(Progress()) as progress:
        status = on_first_rank(compare, progress)
    # They were for the other processes. Some builds would list them as unused, after our last line.
    for name in calls.unused_options():
        PETSc.Options().delValue(name)
    return status
