"""GARM against `vinewtonrsls`, on obstacles, reactions that must stay positive, and fracture."""

import functools
import json
from collections.abc import Iterable

from . import bounded_programs, mixed
from .against_newton import Comparison, Effort, Rivals, Run, compare

_EFFORT = Effort(turns=2, finalists=1, patience=1.5)
# A lagged preconditioner is no rival here: PETSc builds a new one for each new active set.
_RIVALS = Rivals("vinewtonrsls", ("right EW", "lasting Jacobian lag 4"))


def _is_sound(run: Run, newton: Run) -> bool:
    if not mixed.is_sound(run, newton):
        return False
    return not json.loads(run.account.last_line)["residuals_outside_bounds"]


def measure(title: str, names: Iterable[str]) -> list[Comparison]:
    """A run counts only if it has PETSc's answer, and called no residual outside the bounds."""
    race = functools.partial(compare, is_sound=_is_sound, effort=_EFFORT, rivals=_RIVALS)
    return mixed.measure(f"GARM over vinewtonrsls, with variable bounds: {title}", names, race)


def run() -> None:
    mixed.report(measure, bounded_programs.HELD_OUT, bounded_programs.TUNED_ON)
