"""What a program's residual and Jacobian cost, as GARM's options."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .external import Account, Solve


class Costs(NamedTuple):
    #: With their prefixes.
    options: list[str]
    #: False where no solver has a preconditioner, so that GARM forms no Jacobian.
    are_of_use: bool
    report: str


def costs_of(account: Account) -> Costs:
    """From a run that measured them."""
    options: list[str] = []
    failures, are_of_use = [], False
    by_prefix: dict[str, list[Solve]] = {}
    for solve in account.measurements:
        by_prefix.setdefault(solve["prefix"], []).append(solve)
    for prefix, solves in by_prefix.items():
        solve = _best(solves)
        if "times" not in solve:
            failures.append(f" for -{prefix}snes" * bool(prefix) + f": {solve['obstacle']}")
            continue
        residual, jacobian, product = solve["times"]
        for name, seconds in ("residual", residual), ("jacobian", jacobian):
            options += [f"-{prefix}snes_garm_{name}_cost", f"{float(f'{seconds / product:.2g}'):g}"]
        are_of_use |= solve["has_pc"]
    if not by_prefix:
        failures.append(f": no solve came to its end ({account.reason})")
    lines = [f"The costs could not be measured{failure}." for failure in failures]
    if options:
        lines += ["A residual and a Jacobian cost, in products with the matrix:", " ".join(options)]
    return Costs(options, are_of_use, "\n".join(lines))


def _best(solves: Sequence[Solve]) -> Solve:
    """The largest that could be measured, as on the last of a sequence of grids."""
    return max(solves, key=lambda solve: ("times" in solve, solve["unknowns"]))
