"""The small side of GARM's window: which pairs it has, and the least-squares problem on them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._petsc import PETSc, calls
from . import constants as c


class Fit:
    """Pairs (Δu, Δg) are known here by their slots, and by the dot products of their Δg."""

    def __init__(self, depth: int) -> None:
        self._depth, slots = depth, 2 * depth
        self._gram = np.zeros((slots, slots), PETSc.ScalarType)
        self._overlaps = np.zeros(slots, PETSc.ScalarType)  # Δgᴴg for the newest g
        self._penalties = np.zeros(slots)
        self._least_penalty = calls.scaled(c.NEWEST_PENALTY)
        self._most_penalty = calls.scaled(c.OLDEST_PENALTY)
        self._tiny = float(np.finfo(PETSc.RealType).tiny)
        self._spans = [0] * slots
        #: The slots in use, oldest first.
        self.order: list[int] = []

    def used(self) -> Any:
        """An index of the slots in use, in the order of the weights. A slice if there is no gap."""
        count = len(self.order)
        return slice(count) if max(self.order, default=-1) < count else sorted(self.order)

    def add(self, slot: int, square: float, overlaps: np.ndarray) -> None:
        """For a slot just put in `order`: its ‖Δg‖², and Δgᴴg of all for the g at its end."""
        used = self.used()
        column = overlaps - self._overlaps[used]
        self._gram[used, slot], self._gram[slot, used] = column, column.conj()
        self._gram[slot, slot], self._spans[slot] = square, 1
        self._overlaps[used] = overlaps
        # Where the pairs are dependent, the newer ones are preferred.
        np.minimum(c.PENALTY_GROWTH * self._penalties, self._most_penalty, out=self._penalties)
        self._penalties[slot] = self._least_penalty

    def solve(self) -> tuple[np.ndarray, float]:
        """The weights γ that minimise ‖g − Σ γ Δg‖, and the fall in ‖g‖² that they give."""
        if not self.order:
            return np.zeros(0), 0.0
        used = self.used()
        gram, overlaps = self._gram[used][:, used], self._overlaps[used]
        scales = np.maximum(gram.diagonal().real, self._tiny) ** -0.5
        gram = gram * scales
        gram *= scales[:, None]
        gram.flat[:: len(scales) + 1] = 1 + self._penalties[used]
        weights = scales * np.linalg.solve(gram, scales * overlaps)
        return weights, float(np.vdot(weights, overlaps).real)

    def thin(self) -> tuple[int, int] | None:
        """Free a slot. Gives the older and the newer slot if the newer is added to the older."""
        order, spans = self.order, self._spans
        old = len(order) - min(c.RECENT_PAIRS, self._depth // 2)
        if old < 2 or spans[order[0]] > 2 * self._depth:
            del order[0]
            return None
        lengths = [spans[slot] for slot in order]
        age, lowest_cost, place = sum(lengths), math.inf, 0
        for index in range(old - 1):
            joined = lengths[index] + lengths[index + 1]
            if (cost := joined * joined / age) < lowest_cost:
                lowest_cost, place = cost, index
            age -= lengths[index]
        older, newer = order[place], order.pop(place + 1)
        self._gram[older] += self._gram[newer]
        self._gram[:, older] += self._gram[:, newer]
        self._overlaps[older] += self._overlaps[newer]
        spans[older] += spans[newer]
        return older, newer

    def close_gaps(self) -> None:
        """Move the pairs to the first slots, oldest first."""
        order, count = self.order, len(self.order)
        self._gram[:count, :count] = self._gram[np.ix_(order, order)]
        self._overlaps[:count] = self._overlaps[order]
        self._penalties[:count] = self._penalties[order]
        self._spans[:count] = [self._spans[slot] for slot in order]
        order[:] = range(count)
