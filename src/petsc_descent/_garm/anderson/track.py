"""The iterate of GARM's steps, and the best one so far. A "size" is the norm of g = M⁻¹f."""

from __future__ import annotations

import math

from ..._linalg.symmetry import HALF_THE_DIGITS
from ..._petsc import calls
from ..._system import Breakdown, Failure, Point, System

#: A step that raises ‖g‖ this much has left the range of the window's linear model. So have steps
#: that end above the best ‖g‖ by its square.
MOST_RISE = 10


class Track:
    def __init__(self, system: System, now: Point, new: Point) -> None:
        self._system, self.now, self.new = system, now, new
        self._best_u = system.vector()
        self.lowest_norm = math.inf
        now.z_is_current = False
        self.start_afresh()

    def start_afresh(self) -> None:
        """Measure the current point with the current M, and make it the best."""
        system = self._system
        self._pc_version = system.counts["Jacobians"]
        self.size = system.norm(system.direction(self.now))
        self.require_usable(self.now, self.size)
        self._first_size, self._first_norm = self.size, self.now.norm
        self.best_size = math.inf
        self._note_best()

    @property
    def pc_has_changed(self) -> bool:
        return self._system.counts["Jacobians"] != self._pc_version

    @property
    def pc_hides_residual(self) -> bool:
        """g has vanished and f has not, as when an inner Krylov solve stagnates."""
        least = calls.scaled(HALF_THE_DIGITS) * self._first_size
        return self.size * self._first_norm < least * self.now.norm

    def require_usable(self, point: Point, size: float) -> None:
        if size == 0 and point is self.now:
            raise Breakdown(Failure.STALLED, "the preconditioned residual gives no direction")
        if size == math.inf and self._system.linear:
            raise Breakdown(Failure.NOT_FINITE, "the operator or preconditioner gave NaN")
        if size == math.inf and point.norm < math.inf and self._system.preconditioned:
            raise Breakdown(Failure.PRECONDITIONER, "the preconditioner gave NaN or infinity")

    def is_overshoot(self, size: float) -> bool:
        """Of the new point."""
        system = self._system
        if size > MOST_RISE**2 * self.best_size:
            return True
        is_steep = size > MOST_RISE * self.size or self.new.norm > system.highest_norm
        return is_steep and not system.linear

    def accept(self, size: float) -> None:
        if size >= self.size == self.best_size:  # only now is a copy of the best needed
            self.now.u.copy(self._best_u)
        self.now, self.new, self.size = self.new, self.now, size
        self._note_best()

    def _note_best(self) -> None:
        self.lowest_norm = min(self.lowest_norm, self.now.norm)
        self.best_size = min(self.best_size, self.size)

    def return_to_best(self) -> None:
        if self.size > self.best_size:
            self._best_u.copy(self.now.u)
            self._system.evaluate(self.now)
            self._system.measure(self.now)
            self.size = self.best_size
