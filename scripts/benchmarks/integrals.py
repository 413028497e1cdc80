"""The cost of `Problem.integrate`, against that of a residual of the same problem."""

import statistics
from pathlib import Path

from .common import python_on_ranks, table, verdict

_RUN = str(Path(__file__).with_name("integrals_run.py"))


def run() -> None:
    one, two = (python_on_ranks(ranks, _RUN) for ranks in (1, 2))
    rows, held_out = [], []
    for name, (unknowns, is_held_out, *times) in one.items():
        ratios = [integral / residual for integral, residual in (times, two[name][2:])]
        held_out += ratios * is_held_out
        label, verdicts = (
            name + " (held out)" * is_held_out,
            (verdict(r, at_most=1) for r in ratios),
        )
        rows.append([label, f"{unknowns:,}", f"{1e3 * times[1]:.0f}", *verdicts])
    header = ["", "unknowns", "residual, ms", "integral / residual", "on 2 ranks"]
    table("An integral", header, rows)
    print(f"\nHeld out: {statistics.geometric_mean(held_out):.2f} ({max(held_out):.2f} at worst)")
