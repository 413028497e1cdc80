"""GARM against `newtonls` on seeded problems, solve by solve.

    python -m benchmarks.differential SEED [PETSc options]         every solve of one seed
    python -m benchmarks.differential FIRST:END [PETSc options]    the faults, and the totals

The options go to the solver under test, so `-snes_type newtonls` tests Newton against itself.
The Newton that it is compared with has the prefix `newton_`, as in `-newton_snes_monitor`.
"""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .common import table, verdict
from .differential_cases import draw
from .differential_judge import FAULTS, Judgement, Verdict, judge
from .differential_solves import Outcome, run_case
from .hosted import options_set
from .programs import GARM

_SEEDS = range(1450)
#: In residuals, to put the work of a failure into one figure.
_JACOBIAN_COST = 10


class Finding(NamedTuple):
    seed: int
    index: int
    is_under_ts: bool
    judgement: Judgement

    def __str__(self) -> str:
        def side(outcome: Outcome, errors: np.ndarray | None) -> str:
            shown = "-" if errors is None else " ".join(f"{error:.0e}" for error in errors)
            counts = f"{outcome.iterations} its {outcome.residuals} f {outcome.jacobians} J"
            return f"reason {outcome.reason}, {counts}, errors {shown}"

        found = self.judgement
        return (
            f"seed {self.seed} solve {self.index}: {found.verdict.value}: "
            f"{side(found.ours, found.errors)} | Newton {side(found.newtons, found.newtons_errors)}"
        )


def examine(seed: int, solver: str = GARM, is_verbose: bool = False) -> list[Finding]:
    def announce(index: int) -> None:
        if is_verbose:
            print(f"--- solve {index}", flush=True)

    findings = []
    with np.errstate(all="ignore"):  # trial points may overflow
        case = draw(seed)
        solves = run_case(case, solver, announce)
        with options_set(solver):
            for index, solve in enumerate(solves):
                findings.append(Finding(seed, index, bool(case.ts_options), judge(case, solve)))
                if is_verbose:
                    _, load, k, shift, *_ = solve.equations
                    print(f"{findings[-1]} | load {load:.4g} k {k:.3g} shift {shift:.3g}")
                    sys.stdout.flush()
    return findings


def faults(findings: Iterable[Finding]) -> list[Finding]:
    return [found for found in findings if found.judgement.verdict in FAULTS]


def _work(outcome: Outcome) -> int:
    return outcome.residuals + _JACOBIAN_COST * outcome.jacobians


def _work_rows(findings: list[Finding]) -> Iterator[list[object]]:
    for name, kind, under_ts in (
        ("both converge", Verdict.AGREES, (False, True)),
        ("both fail, outside TS", Verdict.BOTH_FAIL, (False,)),
        ("both fail, under TS", Verdict.BOTH_FAIL, (True,)),
    ):
        chosen = [f for f in findings if f.judgement.verdict is kind and f.is_under_ts in under_ts]
        if not chosen:
            continue
        pairs = [(found.judgement.ours, found.judgement.newtons) for found in chosen]
        totals = (
            " / ".join(f"{sum(getattr(pair[i], count) for pair in pairs):,}" for i in (0, 1))
            for count in ("iterations", "residuals", "jacobians")
        )
        longer = sum(ours.iterations > newtons.iterations for ours, newtons in pairs)
        work = np.array([[_work(outcome) for outcome in pair] for pair in pairs]).clip(1)
        ratios = work[:, 0] / work[:, 1]
        worst = chosen[ratios.argmax()]
        yield [
            name,
            f"{len(chosen):,}",
            *totals,
            longer,
            f"{work[:, 0].sum() / work[:, 1].sum():.2f}",
            f"{ratios.max():.1f} (seed {worst.seed}, solve {worst.index})",
        ]


def summarise(findings: list[Finding]) -> None:
    counts = Counter(found.judgement.verdict for found in findings)

    def seeds(kind: Verdict) -> str:
        found = list(dict.fromkeys(f.seed for f in findings if f.judgement.verdict is kind))
        return " ".join(map(str, found[:8])) + " …" * (len(found) > 8)

    table(
        f"Against Newton's answers: {len(findings):,} seeded solves",
        ["verdict", "solves", "seeds"],
        (
            [
                kind.value,
                verdict(counts[kind], at_most=0) if kind in FAULTS else f"{counts[kind]:,}",
                "" if kind is Verdict.AGREES else seeds(kind),
            ]
            for kind in Verdict
        ),
    )
    header = ["", "solves", "iterations", "residuals", "Jacobians", "solves with more iterations"]
    table(
        f"Work, ours / Newton's, with a Jacobian as {_JACOBIAN_COST} residuals",
        [*header, "work", "worst"],
        _work_rows(findings),
    )


def run() -> None:
    summarise([found for seed in _SEEDS for found in examine(seed)])


def _main(seeds: str, *options: str) -> int:
    solver, findings = " ".join([GARM, *options]), []
    if ":" not in seeds:
        print(draw(int(seeds)).description, flush=True)
        return bool(faults(examine(int(seeds), solver, is_verbose=True)))
    for seed in range(*map(int, seeds.split(":"))):
        findings += (new := examine(seed, solver))
        if wrong := faults(new):
            more = f" (and {len(wrong) - 1} more)" * (len(wrong) > 1)
            print(f"{wrong[0]}{more}\n    {draw(seed).description}", flush=True)
    summarise(findings)
    return bool(faults(findings))


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]) if sys.argv[1:] and sys.argv[1][0].isdigit() else __doc__)
