"""How far to go along Newton's step d, by tests that do not ask ‖f‖ to fall.

A symmetric J is the Hessian of an energy, whose slope along the step is −d·f. Otherwise there is
Deuflhard's natural monotonicity, which measures f by the correction J⁻¹f that it calls for.
"""

from __future__ import annotations

import math

from ...._jacobian import Jacobian
from ...._linalg.eigenvalues import fill_with_noise
from ...._petsc import PETSc
from ...._system import Point, System

#: Each trial halves the step, or narrows its bracket by a quarter.
_TRIALS = 30
#: The share of the energy's first slope that may be left, and the bracket that is narrow enough.
_FLAT, _NARROW = 0.2, 0.1
#: Rounding and inexact solves account for this much of a slope, or of J's asymmetry.
_SLACK = 1e-3
#: The bound on λω‖d‖, where ω is the curvature of f. Natural monotonicity itself ends at 2.
_MOST_CURVATURE = 1.5
#: A correction that is only measured needs no more.
ROUGH_SOLVE = 1e-2
#: Armijo's, as in PETSc.
_SUFFICIENT_FALL = 1e-4


class NotConvex(Exception):
    """The energy may have several minima along the step."""


class Ray:
    """The points start − λd. `end` is the last one that was tried."""

    def __init__(
        self, system: System, jacobian: Jacobian, start: Point, step: PETSc.Vec, end: Point
    ) -> None:
        self._system, self._jacobian = system, jacobian
        self.start, self.step, self.end = start, step, end
        self._factor: float | None = None
        self._growth: float | None = None

    def go(self, factor: float) -> float:
        """Gives ‖f‖ there."""
        system, end = self._system, self.end
        if factor != self._factor:
            end.u.waxpy(-factor, self.step, self.start.u)
            system.follow_newton(False)
            system.evaluate(end)
            end.norm, self._factor = system.norm(end.f), factor
        return end.norm

    def slope(self, at: Point) -> float:
        return at.f.dot(self.step).real

    def error(self, factor: float, out: PETSc.Vec) -> float:
        """What the linear model misses there. Gives its norm."""
        self.go(factor)
        out.waxpy(factor - 1, self.start.f, self.end.f)
        return self._system.norm(out)

    def growth(self, spare: PETSc.Vec) -> float:
        """Of that error in the second half of the step: 2 past a kink, and 4 for a quadratic."""
        if self._growth is None:
            whole, half = (self.error(factor, spare) for factor in (1, 0.5))
            self._growth = whole / half if half > 0 and whole < math.inf else math.inf
        return self._growth

    def is_symmetric(self) -> bool:
        """Of J, between d and a vector that is zero where d is, as at fixed values."""
        system, jacobian, step = self._system, self._jacobian, self.step
        mark, probe, image = system.mark(), system.vector(), system.vector()
        self._revisit_start()
        fill_with_noise(probe)
        probe.pointwiseMult(probe, step)
        jacobian.multiply(probe, image)
        one = image.dot(step)
        jacobian.multiply(step, image)
        other = probe.dot(image)
        image.pointwiseMult(image, probe)
        is_symmetric = abs(one - other) <= _SLACK * system.norm(image)
        system.release(mark)
        return bool(is_symmetric)

    def by_energy(self, sign: float) -> float:
        """Close to the minimum and never past it, so the energy falls. 0 if there is none."""
        first, factor = self.slope(self.start), 1.0
        if not first * sign > 0:
            raise NotConvex
        (low, low_slope), (high, high_slope) = (0.0, 1.0), (math.inf, -math.inf)
        for _ in range(_TRIALS):
            slope = self.slope(self.end) / first if self.go(factor) < math.inf else -math.inf
            if not high_slope * (1 + _SLACK) <= slope <= low_slope * (1 + _SLACK):
                raise NotConvex
            if slope >= 0 and (slope <= _FLAT or factor == 1):
                return factor
            if slope > 0:
                low, low_slope = factor, slope
            else:
                high, high_slope = factor, slope
            if high - low < _NARROW * high:
                return low
            share = (low_slope - _FLAT / 2) / (low_slope - high_slope)
            factor = low + (high - low) * min(max(share, 0.25 if low else 0.1), 0.75)
        return 0.0

    def by_correction(self, length: float) -> float:
        """Where ‖f‖ falls, or the step keeps close to Newton's flow. 0 if there is none."""
        system, factor = self._system, 1.0
        for _ in range(_TRIALS):
            if self.go(factor) < (1 - _SUFFICIENT_FALL * factor) * self.start.norm:
                return factor
            if 2 * self._correction_of_error(factor) <= _MOST_CURVATURE * factor * length:
                return factor
            factor /= 2
            if system.residuals_left() <= 0:
                break
        return 0.0

    def _correction_of_error(self, factor: float) -> float:
        system, jacobian = self._system, self._jacobian
        mark, error, correction = system.mark(), system.vector(), system.vector()
        length = math.inf
        if self.error(factor, error) < math.inf:
            self._revisit_start()
            if jacobian.is_direct:
                jacobian.precondition(error, correction)
            if jacobian.is_direct or jacobian.solve(error, correction, ROUGH_SOLVE) > 0:
                length = system.norm(correction)
        system.release(mark)
        return length

    def _revisit_start(self) -> None:
        self._jacobian.prepare_retry(self.start)
        self._jacobian.follow(self.start)
