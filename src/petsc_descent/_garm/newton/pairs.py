"""True secants (Δu, Δf), and the combination of them that best explains a residual."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from ..._linalg.fit import fit
from ..._petsc import PETSc, calls
from ..._system import Point, System

#: Against rounding, in its units: the damping of the newest pair, and its growth with each age.
_LEAST_DAMPING, _DAMPING_WITH_AGE = 100.0, 4.0


class Pairs:
    """The newest `depth` pairs. They outlive a solve, so they own their vectors."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._steps: list[PETSc.Vec] = []  # by slot
        self._changes: list[PETSc.Vec] = []
        self.gram = np.zeros((depth, depth), PETSc.ScalarType)
        self.count = self._added = 0

    def destroy(self) -> None:
        for vector in self._steps + self._changes:
            vector.destroy()

    def clear(self) -> None:
        self.count = self._added = 0

    @property
    def newest(self) -> int:
        return (self._added - 1) % self._depth

    @property
    def oldest(self) -> int:
        return self._added % self._depth if self.count == self._depth else 0

    def _next_slot(self, system: System) -> tuple[PETSc.Vec, PETSc.Vec]:
        slot = self._added % self._depth
        if slot == len(self._steps):
            self._steps.append(system.own_vector())
            self._changes.append(system.own_vector())
        return self._steps[slot], self._changes[slot]

    def add(self, system: System, start: Point, end: Point) -> None:
        step, change = self._next_slot(system)
        step.waxpy(-1, start.u, end.u)
        change.waxpy(-1, start.f, end.f)
        self._added += 1
        self.count, slot = min(self._added, self._depth), self.newest
        column = system.multi_dot(change, self._changes[: self.count])
        self.gram[: self.count, slot], self.gram[slot, : self.count] = column, column.conj()

    def step_overlaps(self, system: System) -> NDArray[np.number]:
        """Δuᴴ times the newest Δu, for each slot."""
        return system.multi_dot(self._steps[self.newest], self._steps[: self.count])

    def overlaps(self, system: System, f: PETSc.Vec) -> NDArray[np.number]:
        return system.multi_dot(f, self._changes[: self.count])

    def weights(self, gram: NDArray[np.number], overlaps: NDArray[np.number]) -> NDArray[np.number]:
        """Solves the normal equations. Where pairs are dependent, the newer ones are preferred."""
        return fit(gram, overlaps, _damping(self.newest, self.count, self._depth))

    def fit(self, system: System, f: PETSc.Vec) -> NDArray[np.number]:
        """The weights γ that minimise ‖f − Σ γ Δf‖."""
        return self.weights(self.gram[: self.count, : self.count], self.overlaps(system, f))

    def add_steps(self, weights: NDArray[np.number], out: PETSc.Vec) -> None:
        out.maxpy(weights, self._steps[: self.count])

    def add_changes(self, weights: NDArray[np.number], out: PETSc.Vec) -> None:
        out.maxpy(weights, self._changes[: self.count])


@functools.cache
def _damping(newest: int, count: int, depth: int) -> NDArray[np.number]:
    ages = (newest - np.arange(count)) % depth
    return _LEAST_DAMPING * calls.epsilon() * _DAMPING_WITH_AGE**ages
