"""The first steps of a window, which need no vectors of their own."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..._petsc import PETSc

# Entries recombined at a time, so that those of all the vectors stay in the cache.
_BLOCK = 2048


class Untruncated:
    """Until a pair is forgotten, each Δu is a combination of the newest g and the Δg so far.

    So coefficients stand for it, and the window's vectors hold twice as many pairs.
    """

    def __init__(self, capacity: int) -> None:
        #: A row for each Δu. Column 0 is for g, and column i + 1 for the Δg of slot i.
        self._steps = np.zeros((capacity, capacity + 1), PETSc.ScalarType)
        self.count = 0

    def step(self, weights: np.ndarray, used: Any, alpha: float) -> np.ndarray:
        """The coefficients of −Σ γ Δu − α(g − Σ γ Δg)."""
        step = -(weights @ self._steps[used, : self.count + 1])
        step[0] -= alpha
        step[1:][used] += alpha * weights
        return step

    def begin(self, length: float) -> None:
        """With a step of length × g that ends at the iterate."""
        self._steps[0, 0], self.count = length, 1

    def append(self, step: np.ndarray) -> None:
        self._steps[self.count, : self.count + 1] = step
        self.count += 1
        self._steps[:, self.count] = -self._steps[:, 0]  # the old g is the new one less Δg

    def pairs(self) -> np.ndarray:
        """The coefficients of Δu and of Δg, for each slot."""
        count = self.count
        return np.stack([self._steps[:count, : count + 1], np.eye(count, count + 1, 1)], axis=1)


def recombine(
    coefficients: np.ndarray, g: PETSc.Vec, changes: Sequence[PETSc.Vec], out: Sequence[PETSc.Vec]
) -> None:
    """out = coefficients · (g, changes) in one pass, where `out` may be among the changes."""
    with ExitStack() as stack:
        arrays = {id(v): v for v in (*changes, *out)}
        arrays = {key: stack.enter_context(v.getBuffer()) for key, v in arrays.items()}
        sources = [stack.enter_context(g.getBuffer(readonly=True))]
        sources += [arrays[id(change)] for change in changes]
        for start in range(0, len(sources[0]), _BLOCK):
            block = slice(start, start + _BLOCK)
            rows = coefficients @ np.array([source[block] for source in sources])
            for vector, row in zip(out, rows, strict=True):
                arrays[id(vector)][block] = row
