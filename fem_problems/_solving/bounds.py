"""Lower and upper bounds on the unknowns, as PETSc takes them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.space import Space
from .._assembly.vectors import coefficients_of
from .._pde import Array
from .owner import Owner
from .rounding import Residual, residual_at


class Bounds(Owner):
    def __init__(self, space: Space, given: Any) -> None:
        super().__init__()
        if space.comm.allreduce(int(not isinstance(given, list | tuple) or len(given) != 2)):
            raise TypeError(f"bounds must be a pair (lower, upper), not {given!r:.60}")
        self._space, self._given = space, given
        self._vectors = self.keep(space.vector()), self.keep(space.vector())
        self._sides = np.empty((2, space.owned))

    def refresh(self) -> None:
        """They may name the time or a parameter, or be vectors that the user has changed."""
        space = self._space
        for side, given, none in zip(self._sides, self._given, (-np.inf, np.inf), strict=True):
            coefficients = coefficients_of(given, space, none)
            modal = [c.slots for c in space.layout.components if not c.is_nodal]
            if space.comm.allreduce(
                int(any((coefficients[slots] != none).any() for slots in modal))
            ):
                raise ValueError(
                    f"the unknowns of {space.layout.name} are not all values at nodes, so they "
                    "cannot have bounds"
                )
            side[:] = coefficients[space.homes[1], space.homes[0]]
        lower, upper = self._sides
        is_wrong = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
        if count := space.comm.allreduce(int(is_wrong.sum())):
            raise ValueError(f"the bounds are crossed or NaN at {count} unknowns")
        self._publish(self._sides)

    def _publish(self, sides: Array) -> None:
        for vector, side in zip(self._vectors, sides, strict=True):
            vector.array[:] = np.clip(side, PETSc.NINFINITY, PETSc.INFINITY)

    def give_to(self, snes: PETSc.SNES) -> None:
        """Before it has a type."""
        snes.setVariableBounds(*self._vectors)

    def clipped(self, values: Array) -> Array:
        return np.clip(values.real, *self._sides)

    def is_reached_by(self, values: Array) -> Array:
        return (values.real <= self._sides[0]) | (values.real >= self._sides[1])

    @contextmanager
    def drawn_towards(self, values: Array, share: float) -> Iterator[None]:
        """For a while, at this share of their distance."""
        self._publish(values + share * (self._sides - values))
        try:
            yield
        finally:
            self._publish(self._sides)

    def on_free_rows(self, residual: Residual, u: PETSc.Vec) -> Residual:
        """The residual near u, kept within the bounds, and zero where a bound holds u back."""
        values, (lower, upper) = u.array_r.real, self._sides
        pushes = residual_at(self._space, residual, values)
        is_active = ((values <= lower) & (pushes > 0)) | ((values >= upper) & (pushes < 0))

        def reduced(near: PETSc.Vec, out: PETSc.Vec) -> None:
            near.array[:] = self.clipped(near.array_r)
            residual(near, out)
            out.array[is_active & np.isfinite(pushes)] = 0

        return reduced
