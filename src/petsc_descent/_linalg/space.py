"""Where the residual is measured. Every method here makes it small in the norm that is tested."""

from __future__ import annotations

from collections.abc import Iterator

from .._petsc import PETSc
from .._system import Point, System

#: Yields after each product, with the point and its norm updated. Ends where it is stuck.
Phase = Iterator[None]


class Space:
    """That of M⁻¹f if the test is on it, and otherwise that of f."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.is_left = system.preconditioned and system.tests_preconditioned_norm
        self.is_natural = system.preconditioned and system.tests_natural_norm
        self.is_right = system.preconditioned and not self.is_left

    def residual(self, point: Point) -> PETSc.Vec:
        return self.system.direction(point) if self.is_left else point.f

    def precondition(self, vector: PETSc.Vec, out: PETSc.Vec) -> PETSc.Vec:
        self.system.precondition(vector, out, vector)
        return out

    def lift(self, vector: PETSc.Vec, spare: PETSc.Vec) -> PETSc.Vec:
        """The change of u that a vector of this space stands for."""
        return self.precondition(vector, spare) if self.is_right else vector

    def image(self, step: PETSc.Vec, out: PETSc.Vec, spare: PETSc.Vec) -> None:
        """What a change of u does to the residual. On the left, `spare` gets the plain product."""
        self.system.multiply(step, spare if self.is_left else out)
        if self.is_left:
            self.precondition(spare, out)
