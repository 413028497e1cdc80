"""GARM's memory: differences between past iterates, and between their residuals."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._petsc import PETSc, calls
from .._system import System
from . import constants as c


class Window:
    """A chain of past iterates, held as `depth` pairs (Δu, Δg) of consecutive differences.

    When it is full, two neighbouring pairs are added together, which forgets the iterate
    between them. So the chain thins with age and reaches far back: the long differences act as
    momentum along the slow modes. Every pair stays a true secant, so errors do not build up.
    """

    def __init__(self, system: System, depth: int) -> None:
        self._system, self._depth = system, depth
        self._steps: list[PETSc.Vec] = []  # by slot, like all that follows
        self._changes: list[PETSc.Vec] = []
        self._gram = np.zeros((depth, depth), PETSc.ScalarType)
        self._overlaps = np.zeros(depth, PETSc.ScalarType)  # Δgᴴg for the newest g
        self._penalties = np.zeros(depth)
        self._most_penalty = calls.scaled(c.OLDEST_PENALTY)
        self._tiny = float(np.finfo(PETSc.RealType).tiny)
        self._spans = [0] * depth
        self._order: list[int] = []  # slots in use, oldest first
        self._lent = 0

    def clear(self) -> None:
        self._order.clear()

    def drop_oldest(self) -> None:
        del self._order[:1]

    def lend(self, count: int) -> list[PETSc.Vec]:
        """The vectors of `count` slots, or of all if there are fewer, freed where necessary."""
        count = min(count, self._depth)
        while len(self._order) > self._depth - count:
            self._thin()
        slots = sorted(set(range(self._depth)).difference(self._order))[:count]
        while len(self._steps) <= slots[-1]:
            self._steps.append(self._system.vector())
            self._changes.append(self._system.vector())
        self._lent = slots[0]
        return [vector for slot in slots for vector in (self._steps[slot], self._changes[slot])]

    def lend_all(self) -> list[PETSc.Vec]:
        return self.lend(self._depth)

    def _thin(self) -> None:
        old = self._order[: max(len(self._order) - min(c.RECENT_PAIRS, self._depth // 2), 1)]
        spans = self._spans
        if len(old) < 2 or spans[old[0]] > 2 * self._depth:
            self.drop_oldest()
            return
        age, lowest_cost = sum(map(spans.__getitem__, self._order)), math.inf
        for first, second in pairwise(old):
            if (cost := (spans[first] + spans[second]) ** 2 / age) < lowest_cost:
                lowest_cost, older, newer = cost, first, second
            age -= spans[first]
        self._steps[older].axpy(1, self._steps[newer])
        self._changes[older].axpy(1, self._changes[newer])
        self._gram[older] += self._gram[newer]
        self._gram[:, older] += self._gram[:, newer]
        self._overlaps[older] += self._overlaps[newer]
        spans[older] += spans[newer]
        self._order.remove(newer)

    def _in_use(self, vectors: list[PETSc.Vec]) -> tuple[Any, list[PETSc.Vec]]:
        """An index of the slots in use, a cheap slice if they have no gaps, and their vectors."""
        count = len(self._order)
        if max(self._order) < count:
            return slice(count), vectors[:count]
        slots = sorted(self._order)
        return np.array(slots), [vectors[slot] for slot in slots]

    def append(self, square: float, g: PETSc.Vec) -> None:
        """Take in the pair written to `lend(1)`, given ‖Δg‖² and the residual g at its end."""
        slot = self._lent
        self._order.append(slot)
        used, changes = self._in_use(self._changes)
        overlaps = self._system.multi_dot(g, changes)
        column = overlaps - self._overlaps[used]
        self._gram[used, slot], self._gram[slot, used] = column, column.conj()
        self._gram[slot, slot], self._spans[slot] = square, 1
        self._overlaps[used] = overlaps
        # Where the pairs are dependent, the newer ones are preferred.
        np.minimum(c.PENALTY_GROWTH * self._penalties, self._most_penalty, out=self._penalties)
        self._penalties[slot] = calls.scaled(c.NEWEST_PENALTY)

    def fit(self) -> tuple[np.ndarray, float]:
        """The weights γ that minimise ‖g − Σ γ Δg‖, and the fall in ‖g‖² that they give."""
        if not self._order:
            return np.zeros(0), 0.0
        used = self._in_use(self._steps)[0]
        gram, overlaps = self._gram[used][:, used], self._overlaps[used]
        scales = np.maximum(gram.diagonal().real, self._tiny) ** -0.5
        gram = gram * scales * scales[:, None]
        gram.flat[:: len(scales) + 1] = 1 + self._penalties[used]
        weights = scales * np.linalg.solve(gram, scales * overlaps)
        return weights, np.vdot(weights, overlaps).real

    def extrapolate(self, weights: np.ndarray, u: PETSc.Vec, g: PETSc.Vec) -> None:
        """u ← u − Σ γ Δu, and the same for g: the linear estimate of the residual there."""
        if self._order:
            u.maxpy(-weights, self._in_use(self._steps)[1])
            g.maxpy(-weights, self._in_use(self._changes)[1])
