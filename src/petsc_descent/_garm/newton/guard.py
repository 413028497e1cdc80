"""The savings, and the guard that withdraws those that lose against Newton's steps."""

from __future__ import annotations

import enum
from collections import Counter
from collections.abc import Iterable


class Saving(enum.Enum):
    PREDICTOR = "an extrapolated guess"
    INHERITED_JACOBIAN = "the Jacobian of an earlier solve"
    OLD_JACOBIAN = "further steps on a Jacobian"
    OLD_PC = "an old preconditioner"
    FORCING = "a loose linear solve"
    ACTIVE_SET = "an active set from the linear model"
    SECANTS = "secants"
    RESIDUAL_STEPS = "steps on the residual"
    LONG_STEPS = "longer steps than backtracking takes"

    __hash__ = object.__hash__  # Enum's own is written in Python


class Guard:
    """A saving that keeps losing sits out 1, 3, 7 and more of its chances. A win halves that.

    So one that always loses is tried about log₂ n times in n chances.
    """

    def __init__(self, savings: frozenset[Saving]) -> None:
        self._savings = savings
        self._penalty: Counter[Saving] = Counter()
        self._wait = dict.fromkeys(Saving, 0)

    def has(self, saving: Saving) -> bool:
        """Whether the options have left it on."""
        return saving in self._savings

    def is_open(self, saving: Saving) -> bool:
        return saving in self._savings and not self._wait[saving]

    def allows(self, saving: Saving) -> bool:
        """Ask once for each chance to use it."""
        if self._wait[saving]:
            self._wait[saving] -= 1
            return False
        return saving in self._savings

    def judge(self, savings: Iterable[Saving], have_won: bool) -> None:
        if not have_won:
            self.withdraw(savings)
            return
        for saving in savings:
            self._penalty[saving] //= 2

    def withdraw(self, savings: Iterable[Saving]) -> None:
        for saving in savings:
            self._wait[saving] = self._penalty[saving]
            self._penalty[saving] = 2 * self._penalty[saving] + 1
