"""A better first guess, from the solves that came before."""

from __future__ import annotations

import numpy as np

from .._petsc import PETSc
from .._system import Point, System
from . import constants as c
from .pairs import Pairs


class PastSolves:
    """Each gave a pair: its change of u, and its change of f. The combination that explains the
    new residual, and that would have continued the series of changes, foretells the next change.
    """

    def __init__(self) -> None:
        self._pairs = Pairs(c.PAST_SOLVES)
        self._step_gram = np.zeros_like(self._pairs.gram)
        #: The length of the last solve's change of u, and the share of it that the guess missed.
        self.last_change, self.last_error = 0.0, 1.0
        #: What a Newton step last did to the residual of the program's own guess.
        self.newtons_rise = 0.0

    def destroy(self) -> None:
        self._pairs.destroy()

    def add(self, system: System, start: Point, end: Point) -> None:
        pairs, gram = self._pairs, self._step_gram
        pairs.add(system, start, end)
        column, slot = pairs.step_overlaps(system), pairs.newest
        gram[: pairs.count, slot], gram[slot, : pairs.count] = column, column.conj()
        self.last_change = abs(column[slot]) ** 0.5

    def judge(self, system: System, guess: PETSc.Vec, answer: PETSc.Vec) -> None:
        """After `add`. Overwrites the guess."""
        guess.axpy(-1, answer)
        self.last_error = min(system.norm(guess) / self.last_change, 1) if self.last_change else 1

    def highest_rise(self) -> float:
        """By which the residual of a guess may exceed that of the program's own."""
        is_trusted = self.last_error < c.USEFUL_GUESS
        return max(1.0, self.newtons_rise, c.RISE_OF_TRUSTED_GUESS * is_trusted)

    def vouches_for(self, length: float, size: float) -> bool:
        """Whether a move of u is too short, or too much like the last, to reach another root."""
        is_regular = self.last_error < c.LONG_MOVE and length < c.ABOUT_AS_LONG * self.last_change
        return is_regular or length < c.LONG_MOVE * size

    def predict(self, system: System, start: Point, out: PETSc.Vec) -> bool:
        """False where the past does not explain this residual."""
        pairs, count = self._pairs, self._pairs.count
        if not self.last_change:
            return False
        gram, overlaps = pairs.gram[:count, :count], pairs.overlaps(system, start.f)
        # The oldest pair has no change before it to compare.
        has_before = pairs.ages() < count - 1
        before = np.arange(count) - 1
        series = self._step_gram[:count, :count][before]
        weight = c.WEIGHT_OF_LAST_CHANGE * (start.norm / self.last_change) ** 2 * has_before
        weights = pairs.weights(
            gram + series[:, before] * weight[:, None] * has_before,
            overlaps - weight * series[:, pairs.newest],
        )
        left = start.norm**2 + np.vdot(weights, gram @ weights - 2 * overlaps).real
        if not left < (c.USEFUL_GUESS * start.norm) ** 2:
            return False
        start.u.copy(out)
        pairs.add_steps(-weights, out)
        return True
