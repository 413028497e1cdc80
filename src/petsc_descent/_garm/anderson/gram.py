"""The small side of GARM's window: which pairs it has, and the least-squares problem on them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._linalg.fit import fit
from ..._petsc import PETSc, calls

#: The newest pairs are never merged: they carry the short recurrence of a symmetric problem, on
#: which a short window depends.
RECENT_PAIRS = 2
#: The fit's damping of each pair, just above the error of a dot product.
DAMPING = 1e-13


class Gram:
    """Pairs (Δu, Δg) are known here by their slots, and by the dot products of their Δg."""

    def __init__(self, depth: int) -> None:
        self._depth, self._recent = depth, min(RECENT_PAIRS, depth // 2)
        self._damping = calls.scaled(DAMPING)
        self._tiny = float(np.finfo(PETSc.RealType).tiny)
        self._gram = np.zeros((2 * depth, 2 * depth), PETSc.ScalarType)
        self._overlaps = np.zeros(2 * depth, PETSc.ScalarType)  # Δgᴴg for the newest g
        #: The slots in use, oldest first, and the number of cycles that each one spans.
        self.order: list[int] = []
        self._spans: list[int] = []
        self._used: Any = None

    def clear(self) -> None:
        self.order, self._spans, self._used = [], [], None

    def drop_oldest(self) -> None:
        self.order, self._spans, self._used = self.order[1:], self._spans[1:], None

    @property
    def used(self) -> Any:
        """An index of the slots in use, in the order of the weights. A slice if there is no gap."""
        if self._used is None:
            count, order = len(self.order), self.order
            self._used = sorted(order) if order and max(order) >= count else slice(count)
        return self._used

    def open(self, slot: int) -> None:
        self.order.append(slot)
        self._spans.append(1)
        self._used = None

    def fill(self, square: float, overlaps: np.ndarray) -> None:
        """The slot just opened: its ‖Δg‖², and Δgᴴg of all slots for the g at its end."""
        gram, slot, used = self._gram, self.order[-1], self.used
        gram[used, slot] = column = overlaps - self._overlaps[used]
        gram[slot, used] = column.conj()
        gram[slot, slot] = max(square, self._tiny)
        self._overlaps[used] = overlaps

    def solve(self) -> tuple[np.ndarray, float]:
        """The weights γ that minimise ‖g − Σ γ Δg‖, and the fall in ‖g‖² that they give."""
        if not self.order:
            return np.zeros(0), 0.0
        used = self.used
        overlaps = self._overlaps[used]
        weights = fit(self._gram[used][:, used], overlaps, self._damping)
        return weights, float(np.vdot(weights, overlaps).real)

    def thin(self) -> tuple[int, int] | None:
        """Free a slot. Gives the older and the newer slot if the newer is added to the older."""
        spans, gram = self._spans, self._gram
        old = len(spans) - self._recent
        # A pair that spans too many cycles is out of date, and wastes a slot of a short window.
        if old < 2 or spans[0] > 2 * self._depth:
            self.drop_oldest()
            return None
        age, lowest_cost, place, span = sum(spans), math.inf, 0, spans[0]
        for index, next_span in enumerate(spans[1:old]):
            joined = span + next_span
            if joined * joined < lowest_cost * age:
                lowest_cost, place = joined * joined / age, index
            age, span = age - span, next_span
        older, newer, self._used = self.order[place], self.order.pop(place + 1), None
        spans[place] += spans.pop(place + 1)
        row, column = gram[older], gram[:, older]
        row += gram[newer]
        column += gram[:, newer]
        row[older] = max(row[older].real, self._tiny)  # the two may cancel
        self._overlaps[older] += self._overlaps[newer]
        return older, newer

    def close_gaps(self) -> None:
        """Move the pairs to the first slots, oldest first."""
        order, count = self.order, len(self.order)
        self._gram[:count, :count] = self._gram[np.ix_(order, order)]
        self._overlaps[:count] = self._overlaps[order]
        self.order, self._used = list(range(count)), None
