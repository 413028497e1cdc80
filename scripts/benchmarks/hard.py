"""GARM against PETSc's own globalizations, on problems where Newton's method struggles.

python -m benchmarks.hard [NAME[:LEVEL] ...] [--only SOLVER,...] [PETSc options]

With no name it runs the families that GARM is tuned on. The PETSc options go to every solver.
"""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator, Sequence

import petsc_descent

from . import hard_problems
from .common import table, verdict
from .hard_solves import SOLVERS, Outcome, solve
from .programs import geometric_mean

_SAME_ROOT_TOLERANCE = 1e-3
_LEGEND = (
    "\nThe marks are: - a failure, ! a false success, ? a root that is not physical,"
    " and * a root other than default Newton's."
)
Case = tuple[str, float]
Row = dict[str, Outcome]


def _cases(words: Iterable[str]) -> list[Case]:
    cases = []
    for word in words:
        name, _, level = word.partition(":")
        if name not in (families := hard_problems.TUNED_ON + hard_problems.HELD_OUT):
            sys.exit(f"There is no family {name}. Choose from {', '.join(families)}.")
        try:
            levels = [float(level)] if level else hard_problems.levels(name)
        except ValueError:
            sys.exit(f"The level in {word} is not a number.")
        cases += [(name, one) for one in levels]
    return cases


def _cell(outcome: Outcome, is_other_root: bool) -> str:
    if not outcome.is_solved:
        return f"{outcome.jacobians}{'!' if outcome.claims_success else '-'}"
    return f"{outcome.jacobians}{'?' * (not outcome.is_physical)}{'*' * is_other_root}"


def _is_other_root(row: Row, solver: str) -> bool:
    ours, newtons = row[solver], row.get("newton")
    if not (newtons and newtons.is_solved and ours.is_solved):
        return False
    return not ours.problem.is_small(ours.x - newtons.x, newtons.x, _SAME_ROOT_TOLERANCE)


def _measure(
    title: str, cases: list[Case], solvers: Sequence[str] = tuple(SOLVERS), options: str = ""
) -> list[Row]:
    rows: list[Row] = []

    def total(counts: Iterable[Iterable[int]]) -> list[int]:
        return [sum(column) for column in zip(*counts, strict=True)]

    def lines() -> Iterator[list[object]]:
        for name, level in cases:
            problem = hard_problems.build(name, level)
            rows.append(row := {solver: solve(problem, solver, options) for solver in solvers})
            yield [f"{name}:{level:g}", *(_cell(row[s], _is_other_root(row, s)) for s in solvers)]
        for label, count in {
            f"roots, of {len(rows)}": lambda one: one.is_solved,
            "physical roots": lambda one: one.is_physical,
            "false successes": lambda one: one.claims_success and not one.is_solved,
            "Jacobians in failures": lambda one: one.jacobians * (not one.is_solved),
        }.items():
            yield [label, *total(map(count, row.values()) for row in rows)]

    petsc_descent.register()
    table(f"Jacobians on hard problems: {title}", ["case", *solvers], lines())
    print(_LEGEND)
    return rows


def _compare_counts(rows: list[Row], rivals: list[str], label: str, quality: str) -> None:
    counts = {solver: sum(getattr(row[solver], quality) for row in rows) for solver in rows[0]}
    best = max(rivals, key=counts.get)
    print(
        f"  {label}: {verdict(counts['garm'], at_least=min(counts[best] + 1, len(rows)))};"
        f" {counts[best]} for the best rival, {best}, and {counts['newton']} for default Newton"
    )


def _compare_work(rows: list[Row], label: str, target: float) -> None:
    pairs = [(row["garm"], row["newton"]) for row in rows]
    ratios = [
        getattr(ours, label.lower()) / getattr(newtons, label.lower())
        for ours, newtons in pairs
        if ours.is_solved and newtons.is_solved
    ]
    if ratios:
        mean = geometric_mean(ratios)
        shown = verdict(mean, at_most=target) if target < math.inf else f"{mean:.2f}"
        print(f"  {label} over default Newton's: {shown}, {max(ratios):.2f} at worst")


def _summarise(title: str, rows: list[Row]) -> None:
    rivals = [solver for solver in rows[0] if solver != "garm"]
    solvable = [row for row in rows if any(row[rival].is_solved for rival in rivals)]
    print(f"\n{title}: {len(rows)} cases, of which some rival solves {len(solvable)}.")
    if solvable:
        share = sum(row["garm"].is_solved for row in solvable) / len(solvable)
        print(f"  GARM's share of those: {verdict(share, at_least=0.95)}")
    _compare_counts(rows, rivals, "roots", "is_solved")
    _compare_counts(rows, rivals, "physical roots", "is_physical")
    failures = [row for row in rows if not row["garm"].is_solved]
    for label, count in {
        "lost that default Newton solves": sum(row["newton"].is_solved for row in failures),
        "other roots than default Newton's": sum(_is_other_root(row, "garm") for row in rows),
        "false successes": sum(row["garm"].claims_success for row in failures),
    }.items():
        print(f"  {label}: {verdict(count, at_most=0)}")
    _compare_work(rows, "Jacobians", 0.7)
    _compare_work(rows, "residuals", math.inf)
    ours, newtons = (sum(row[s].jacobians for row in failures) for s in ("garm", "newton"))
    print(f"  Jacobians in its {len(failures)} failures: {ours}, and {newtons} for default Newton")


def run() -> None:
    held_out = _measure("held out of all tuning", _cases(hard_problems.HELD_OUT))
    _summarise("Held out", held_out)
    tuned_on = _measure("tuned on", _cases(hard_problems.TUNED_ON))
    _summarise("Tuned on", tuned_on)
    _summarise("All", held_out + tuned_on)


def _main(words: list[str]) -> None:
    if {"-h", "--help"} & set(words):
        print(__doc__)
        return
    names = list(itertools.takewhile(lambda word: not word.startswith("-"), words))
    options, solvers = words[len(names) :], list(SOLVERS)
    if "--only" in options:
        at = options.index("--only")
        solvers = "".join(options[at + 1 : at + 2]).split(",")
        del options[at : at + 2]
        if not set(solvers) <= set(SOLVERS):
            sys.exit(f"--only takes a list from {','.join(SOLVERS)}.")
    cases = _cases(names or hard_problems.TUNED_ON)
    rows = _measure("chosen cases" if names else "tuned on", cases, solvers, " ".join(options))
    if {"garm", "newton"} <= set(solvers):
        _summarise("These", rows)


if __name__ == "__main__":
    _main(sys.argv[1:])
