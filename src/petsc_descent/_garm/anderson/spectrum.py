"""The dominant eigenvalue L of M⁻¹J, which sets the size and sign of GARM's relaxation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.derivative import Derivative
from ..._linalg.eigenvalues import dominant_eigenvalue, fill_with_noise, largest, ritz_values
from ..._petsc import PETSc, calls
from ..._system import Point, System, require_finite
from .window import Window

#: αL. Below 2, so that no mode grows, and above 1, since the fit takes out the largest ones.
RELAXATION = 1.2
#: The relative step of the first product, so that rounding does not hide the rows of fixed values.
LONG_DIFFERENCE = 1e-4


class Probe(NamedTuple):
    """`product` is factor × M⁻¹Jg. It belongs to the window."""

    product: PETSc.Vec
    factor: float


class Scale:
    def __init__(self, system: System) -> None:
        self._system = system
        #: What single steps take for L, and Arnoldi's estimate, which Chebyshev's steps need.
        self.eigenvalue = self.top = 1.0

    @property
    def alpha(self) -> float:
        return RELAXATION / self.eigenvalue

    def begin(self, now: Point, size: float, spare: Point, window: Window) -> Probe | None:
        """One product along the residual gives a first L, and the window's first pair."""
        system = self._system
        if system.nonlinear_preconditioner or not system.monitored:
            self.eigenvalue = RELAXATION * dominant_eigenvalue(system, now)
            return None
        g, (step, change) = system.direction(now), window.lend(1)
        g.copy(step)
        step.scale(1 / size)
        long = calls.scaled(LONG_DIFFERENCE)
        increment = Derivative(system, now, iter((spare.u, spare.f)), long)(step, change)
        square, slope = system.dots((change, change), (step, change))
        require_finite(square)
        if not square.real > 0:
            return None
        length = math.sqrt(square.real)
        self.eigenvalue = math.copysign(length / increment, slope.real * increment)
        change.scale(size / length)
        window.begin(increment / length, size**2, g)
        return Probe(change, increment / length)

    def calibrate(self, alpha: float, estimate: PETSc.Vec, g: PETSc.Vec) -> None:
        """From the g after a step of −αĝ. It overwrites ĝ."""
        if self._system.nonlinear_preconditioner:
            return
        products = self._system.dots((estimate, estimate), (estimate, g), (g, g))
        before, overlap, after = (product.real for product in products)
        if before:
            gain = math.sqrt(abs((after - 2 * overlap) / before + 1))
            if gain > abs(alpha * self.eigenvalue):  # ‖g − ĝ‖/‖ĝ‖ is at most αL
                self.eigenvalue = math.copysign(gain / alpha, self.eigenvalue)

    def sample(self, now: Point, lent: list[PETSc.Vec]) -> None:
        """Make α the inverse of a typical eigenvalue, from one product with noise.

        Where a few rows are very stiff, a step that suited L would leave all the others behind.
        """
        system, spare = self._system, iter(lent)
        if system.nonlinear_preconditioner:
            return
        derivative, noise, product = Derivative(system, now, spare), next(spare), next(spare)
        fill_with_noise(noise)
        noise.array[system.direction(now).array_r == 0] = 0  # equations that hold exactly
        noise.scale(1 / (system.norm(noise) or 1))
        increment = derivative(noise, product)
        square, slope = (p.real for p in system.dots((product, product), (noise, product)))
        if 0 < square < math.inf:
            typical = math.copysign(math.sqrt(square) / increment, slope * increment)
            self.eigenvalue = RELAXATION * typical

    def estimate(self, now: Point, lent: list[PETSc.Vec]) -> np.ndarray:
        """By Arnoldi's process. Gives all its Ritz values."""
        values = ritz_values(self._system, now, lent=lent)
        self.top = largest(values) or self.eigenvalue
        if self._system.linear or not 0 < self.eigenvalue / self.top < 1:
            self.eigenvalue = self.top  # single steps may stay longer, which suits flux limiters
        return values
