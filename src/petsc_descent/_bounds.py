"""Variable bounds: the projection onto them, the active set, and the reduced residual.

As in PETSc, only the real part of a complex entry is bounded.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._petsc import PETSc
from ._system import Point

Array = NDArray[Any]


class Bounds:
    """This rank's share of them. An unknown within `tolerance` of a bound is on it."""

    def __init__(self, lower: Array, upper: Array, tolerance: float) -> None:
        self.lower, self.upper, self.tolerance = lower, upper, tolerance
        self._on_lower, self._on_upper = lower + tolerance, upper - tolerance
        self._has_lower, self._has_upper = np.isfinite(lower).any(), np.isfinite(upper).any()

    def project(self, u: Array) -> Array:
        """In place."""
        if self._has_lower:
            np.maximum(u.real, self.lower, out=u.real)
        if self._has_upper:
            np.minimum(u.real, self.upper, out=u.real)
        return u

    def outside(self, u: Array) -> Array:
        return (u.real < self.lower) | (u.real > self.upper)

    def active(self, u: Array, raw: Array) -> Array:
        """Marks the unknowns that are on a bound, and that the residual pushes outward."""
        active = (u.real <= self._on_lower) & (raw.real > 0)
        if self._has_upper:
            active |= (u.real >= self._on_upper) & (raw.real < 0)
        return active

    def reduce(self, u: PETSc.Vec, raw: PETSc.Vec, out: PETSc.Vec) -> Array:
        """out = raw, with zero in the active set, which it gives. NaN and infinity are kept."""
        active = self.active(u.array_r, raw.array_r)
        np.multiply(raw.array_r, ~active, out=out.array)
        return active

    def reduce_like(self, at: Point, raw: PETSc.Vec, out: PETSc.Vec) -> None:
        """By the active set of another point."""
        np.multiply(raw.array_r, ~self.active(at.u.array_r, at.raw.array_r), out=out.array)

    def inward(self, u: Array) -> Array:
        """1 or −1, for the side that has more room."""
        return np.where(self.upper - u.real >= u.real - self.lower, 1.0, -1.0)


class BoundedPoint(Point):
    """Its f is the reduced residual."""

    __slots__ = ("_raw",)

    def __init__(self, u: PETSc.Vec, f: PETSc.Vec, raw: PETSc.Vec) -> None:
        super().__init__(u, f)
        self._raw = raw

    @property
    def raw(self) -> PETSc.Vec:
        return self._raw

    def assign(self, other: Point) -> Point:
        other.raw.copy(self._raw)
        return super().assign(other)
