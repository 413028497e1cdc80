"""Whether J has moved away from the one that M came from, without forming it."""

from __future__ import annotations

from collections.abc import Iterable

from ..._linalg.derivative import Derivative
from ..._linalg.eigenvalues import fill_with_noise
from ..._petsc import PETSc
from ..._system import Point, System

#: The factor by which M⁻¹J may change before M is rebuilt.
MOST_DRIFT = 1.25


class Drift:
    """It watches ‖M⁻¹Jv‖ for a fixed v."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.forget()

    def forget(self) -> None:
        self._gain = 0.0

    @property
    def is_watching(self) -> bool:
        return bool(self._gain)

    def watch(self, now: Point, lent: Iterable[PETSc.Vec]) -> None:
        self._gain = self._measure(now, lent)

    def is_large(self, now: Point, lent: Iterable[PETSc.Vec]) -> bool:
        return not 1 / MOST_DRIFT < self._measure(now, lent) / self._gain < MOST_DRIFT

    def _measure(self, now: Point, lent: Iterable[PETSc.Vec]) -> float:
        system, spare = self._system, iter(lent)
        derivative, noise, product = Derivative(system, now, spare), next(spare), next(spare)
        fill_with_noise(noise)
        noise.scale(1 / system.norm(noise))
        increment = derivative(noise, product)
        return system.norm(product) / abs(increment)
