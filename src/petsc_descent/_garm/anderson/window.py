"""GARM's memory: differences between past iterates, and between their residuals."""

from __future__ import annotations

import numpy as np

from ..._petsc import PETSc, calls
from ..._system import System
from .gram import Gram
from .untruncated import Untruncated, recombine


class Window:
    """A chain of past iterates, held as pairs of consecutive differences in 2 × `depth` vectors.

    While it is untruncated, a pair takes one vector. After that, slot i has Δu − αΔg in vector 2i
    and Δg in vector 2i + 1, so that one pass over the former both extrapolates and relaxes.

    When it is full, two neighbouring pairs are added together, which forgets the iterate
    between them. So the chain thins with age and reaches far back: the old differences act as
    momentum along the slow modes. Every pair stays a true secant, so errors do not build up.
    """

    def __init__(self, system: System, depth: int) -> None:
        self._system, self._depth = system, depth
        # A step that the program may change is no combination of residuals.
        self._starts_untruncated = not system.checks_steps
        self._vectors: list[PETSc.Vec] = []
        self._gram = Gram(depth)
        self._dots = calls.MultiDot()
        self._alpha, self._lent = 0.0, 0
        self.clear()

    def clear(self) -> None:
        self._gram.clear()
        self._untruncated = Untruncated(2 * self._depth) if self._starts_untruncated else None

    @property
    def is_untruncated(self) -> bool:
        return self._untruncated is not None

    def drop_oldest(self) -> None:
        self._gram.drop_oldest()

    def fit(self) -> tuple[np.ndarray, float]:
        """The weights γ that minimise ‖g − Σ γ Δg‖, and the fall in ‖g‖² that they give."""
        if self._untruncated and self._untruncated.count == 2 * self._depth:
            self.truncate()
        return self._gram.solve()

    def relax(
        self, weights: np.ndarray, alpha: float, u: PETSc.Vec, g: PETSc.Vec, out: PETSc.Vec
    ) -> None:
        """out = v − αĝ, where v = u − Σ γ Δu, and ĝ is the linear estimate of g there."""
        if self._untruncated:
            self._step = step = self._untruncated.step(weights, self._gram.used, alpha)
            out.waxpy(step[0], g, u)
            if len(step) > 1:
                out.maxpy(step[1:], self._vectors[: len(step) - 1])
            return
        steps = self._in_use(self._vectors[::2])
        if alpha != self._alpha:
            for step, change in zip(steps, self._changes(), strict=True):
                step.axpy(self._alpha - alpha, change)
            self._alpha = alpha
        out.waxpy(-alpha, g, u)
        if steps:
            out.maxpy(-weights, steps)

    def estimate(self, weights: np.ndarray, g: PETSc.Vec, out: PETSc.Vec) -> None:
        """out = ĝ = g − Σ γ Δg."""
        g.copy(out)
        if len(weights):
            out.maxpy(-weights, self._changes())

    def next_change(self) -> PETSc.Vec:
        """The vector to which the next pair's Δg is written. It may forget an iterate."""
        if self._untruncated:
            self._lent = self._untruncated.count
            return self._take(self._lent + 1)[self._lent]
        return self.lend(1)[1]

    def append(self, square: float, g: PETSc.Vec, start: PETSc.Vec, end: PETSc.Vec) -> None:
        """Take in the step from `start` to `end`, given ‖Δg‖² and the residual g at its end.

        While it is untruncated, it must be the step that `relax` last gave.
        """
        if self._untruncated:
            self._untruncated.append(self._step)
        else:
            step, change = self._vectors[2 * self._lent : 2 * self._lent + 2]
            step.waxpy(-1, start, end)
            step.axpy(-self._alpha, change)
        self._add(square, g)

    def begin(self, length: float, square: float, g: PETSc.Vec) -> None:
        """Take in a first pair with Δu = length × g, as if it ended at the iterate."""
        change = self.next_change()
        if self._untruncated:
            self._untruncated.begin(length)
        else:
            g.copy(self._vectors[2 * self._lent]).axpby(-self._alpha, length, change)
        self._add(square, g)

    def _add(self, square: float, g: PETSc.Vec) -> None:
        self._g = g
        self._gram.open(self._lent)
        self._gram.fill(square, self._dots(g, self._changes()))

    def truncate(self) -> None:
        """Thin the chain to `depth` pairs, and give each step a vector."""
        untruncated, self._untruncated, fit = self._untruncated, None, self._gram
        if not untruncated or not fit.order:
            return
        pairs = untruncated.pairs()
        while len(fit.order) > self._depth:
            if merged := fit.thin():
                pairs[merged[0]] += pairs[merged[1]]
        rows = pairs[fit.order].reshape(2 * len(fit.order), -1)
        out = self._take(len(rows))[: len(rows)]
        recombine(rows, self._g, self._vectors[: untruncated.count], out)
        fit.close_gaps()
        self._alpha = 0.0

    def lend(self, count: int) -> list[PETSc.Vec]:
        """The vectors of `count` slots, or of all if there are fewer, freed where necessary.

        Of one slot's two, the second is the `next_change`.
        """
        count, fit = min(count, self._depth), self._gram
        if self._untruncated and (end := self._untruncated.count + 2 * count) <= 2 * self._depth:
            return self._take(end)[self._untruncated.count : end][::-1]
        self.truncate()
        vectors = self._vectors
        while len(fit.order) > self._depth - count:
            if merged := fit.thin():
                older, newer = 2 * merged[0], 2 * merged[1]
                vectors[older].axpy(1, vectors[newer])
                vectors[older + 1].axpy(1, vectors[newer + 1])
                if count == 1:  # the usual case
                    self._lent = merged[1]
                    return vectors[newer : newer + 2]
        slots = sorted(set(range(self._depth)).difference(fit.order))[:count]
        self._take(2 * slots[-1] + 2)
        self._lent = slots[0]
        return [vector for slot in slots for vector in vectors[2 * slot : 2 * slot + 2]]

    def lend_all(self) -> list[PETSc.Vec]:
        return self.lend(self._depth)

    def _take(self, count: int) -> list[PETSc.Vec]:
        """The window's vectors, at least `count` of them."""
        while len(self._vectors) < count:
            self._vectors.append(self._system.vector())
        return self._vectors

    def _changes(self) -> list[PETSc.Vec]:
        return self._in_use(self._vectors if self._untruncated else self._vectors[1::2])

    def _in_use(self, by_slot: list[PETSc.Vec]) -> list[PETSc.Vec]:
        used = self._gram.used
        return by_slot[used] if isinstance(used, slice) else [by_slot[slot] for slot in used]
