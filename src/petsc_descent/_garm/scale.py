"""The dominant eigenvalue L of M⁻¹J, which sets the size and sign of GARM's relaxation."""

from __future__ import annotations

import math

import numpy as np

from .._methods.krylov import Derivative
from .._methods.spectrum import dominant_eigenvalue, largest, ritz_values
from .._petsc import PETSc, calls
from .._system import Point, System, require_finite
from . import constants as c
from .window import Window


class Scale:
    def __init__(self, system: System) -> None:
        self._system = system
        self.eigenvalue = 1.0

    @property
    def alpha(self) -> float:
        return c.RELAXATION / self.eigenvalue

    def begin(self, now: Point, size: float, spare: Point, window: Window) -> None:
        """One product along the residual gives a first L, and the window's first pair."""
        system = self._system
        if system.nonlinear_preconditioner or not system.monitored:
            self.eigenvalue = c.RELAXATION * dominant_eigenvalue(system, now)
            return
        g, (step, change) = system.direction(now), window.lend(1)
        g.copy(step)
        step.scale(1 / size)
        long = calls.scaled(c.LONG_DIFFERENCE)
        increment = Derivative(system, now, iter((spare.u, spare.f)), long)(step, change)
        square, slope = system.dots((change, change), (step, change))
        require_finite(square)
        if square.real > 0:
            length = math.sqrt(square.real)
            self.eigenvalue = math.copysign(length / increment, slope.real * increment)
            step.scale(increment / length * size)
            change.scale(size / length)
            window.append(size**2, g)

    def calibrate(self, alpha: float, square: float, overlap: float, step_square: float) -> None:
        """From a step s = −αĝ and the g₊ after it: ‖g₊‖², sᴴg₊ and ‖s‖²."""
        if step_square and not self._system.nonlinear_preconditioner:
            gain = math.sqrt(abs(alpha * (alpha * square + 2 * overlap) / step_square + 1))
            if gain > abs(alpha * self.eigenvalue):  # ‖g₊ − ĝ‖/‖ĝ‖ is at most αL
                self.eigenvalue = math.copysign(gain / alpha, self.eigenvalue)

    def estimate(self, now: Point, lent: list[PETSc.Vec]) -> np.ndarray:
        """By Arnoldi's process. Gives all its Ritz values."""
        values = ritz_values(self._system, now, lent=lent)
        self.eigenvalue = largest(values) or self.eigenvalue
        return values
