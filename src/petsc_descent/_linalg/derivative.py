"""Products with M⁻¹J."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .._petsc import PETSc, calls
from .._system import Point, System, require_finite


class Derivative:
    """M⁻¹Jv for unit vectors v: exact under KSP, by a finite difference under SNES.

    It takes at most two vectors from `spare`.
    """

    def __init__(
        self,
        system: System,
        at: Point,
        spare: Iterator[PETSc.Vec],
        relative_step: float | None = None,
    ) -> None:
        self._system, self._at = system, at
        self._product = next(spare) if system.preconditioned else None
        if not system.linear:
            self._shifted = next(spare)
            squares = system.dots((at.f, at.f), (at.u, at.u))
            self._f_norm, self._u_norm = (math.sqrt(square.real) for square in squares)
            self._increment = (relative_step or math.sqrt(calls.epsilon())) * (self._u_norm or 1.0)
            self._calibrated = False
            self._lost = calls.scaled(1e-12)  # a change with only a quarter of the digits

    def __call__(self, v: PETSc.Vec, out: PETSc.Vec) -> float:
        """Returns h and sets out = h M⁻¹Jv, whose square is in range even if J's is not."""
        system, product = self._system, self._product or out
        if system.linear:
            system.multiply(v, product)
        else:
            self._difference(v, product)
        if system.nonlinear_preconditioner:
            system.precondition(product, out, self._shifted)
            out.axpy(-1, system.direction(self._at))
        elif system.preconditioned:
            system.precondition(product, out, self._at.u)
        return 1.0 if system.linear else self._increment

    def _difference(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        for _ in range(30):
            self._shifted.waxpy(self._increment, v, self._at.u)
            self._system.residual(self._shifted, out)
            out.axpy(-1, self._at.f)
            correction = self._correction(change := self._system.norm(out))
            if correction == 1:
                self._calibrated = True
                return
            self._increment *= correction
        require_finite(change)
        out.set(0)

    def _correction(self, change: float) -> float:
        """The factor by which the increment is off, judged by the change that it made in f."""
        if change == math.inf:  # at the edge of the domain: try the other side, then closer
            return -1 if self._increment > 0 else -1e-3
        if self._calibrated:
            return 1
        if change < self._lost * self._f_norm:
            return self._lost**-0.5  # lost in the rounding of f
        if self._u_norm == 0 and change > self._f_norm:
            return (
                self._lost**0.5 * self._f_norm / change
            )  # u = 0 gave no scale, and this is not small
        return 1
