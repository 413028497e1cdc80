"""Newton's method for a point on a path of solutions, and for the path's tangent there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._assembly.assembler import Assembler
from .._assembly.fields import largest_by_field, range_by_field
from .._pde import Array
from .bordered import Bordered
from .rounding import Rows, residual_at

# For the last correction: a share of each field's range, or of its change in the step.
_TOLERANCE = 1e-7
_MOST_ITERATIONS = 12
# The derivative by the parameter is a difference over this share of its size.
_DIFFERENCE = 1e-7


class Point(NamedTuple):
    """Each is this rank's unknowns, and then the parameter."""

    place: Array
    tangent: Array


class Corrector(Bordered):
    def __init__(self, assembler: Assembler, name: str, ends: tuple[float, float]) -> None:
        super().__init__(assembler)
        self._name, self._middle = name, sum(ends) / 2
        self._u, self._f = self.keep(self._space.vector()), self.keep(self._space.vector())
        #: A size for the parameter where that is near zero.
        self.typical = abs(ends[1] - ends[0])

    def _residual(self, unknowns: Array, value: float) -> Array:
        self._assembler.update({self._name: float(value)})
        f = residual_at(self._space, self._assembler.residual_of, unknowns)
        self._assembler.check()
        return f

    def _linearized(self, place: Array) -> Array | None:
        """Gives the residual, if that is finite."""
        unknowns, value = place[:-1], place[-1]
        # Into the range, where the equations are known to have a meaning.
        change = math.copysign(_DIFFERENCE * max(abs(value), self.typical), self._middle - value)
        near, f = self._residual(unknowns, value + change), self._residual(unknowns, value)
        if self._space.comm.allreduce(int(not np.isfinite(near + f).all())):
            return None
        self.linearize(place, (near - f) / change)
        return f

    def tangent(self, place: Array, earlier: Array) -> Array | None:
        """On the side of the earlier one."""
        return None if self._linearized(place) is None else self._tangent_of_last_jacobian(earlier)

    def _tangent_of_last_jacobian(self, earlier: Array) -> Array | None:
        turn = self.solve(earlier, -self.product(earlier))
        return None if turn is None else earlier + turn

    def _largest(self, change: Array) -> Array:
        self._f.array[:] = change[:-1]
        return largest_by_field(self._space, self._f)

    def _is_solved(self, place: Array, step: Array | None, stride: Array) -> bool:
        """Each field's correction is small, or its rows are down to rounding."""
        space, is_small = self._space, np.array(False)
        self._assembler.update({self._name: float(place[-1])})
        self._u.array[:] = place[:-1]
        if step is not None:
            if abs(step[-1]) > _TOLERANCE * max(abs(place[-1]), self.typical):
                return False
            sizes = np.maximum(range_by_field(space, self._u), self._largest(stride))
            is_small = self._largest(step) <= _TOLERANCE * sizes
        if is_small.all():
            return True
        rows = Rows(space, self._u, self._assembler.residual_of)
        return bool((is_small | rows.are_rounding()).all())

    def correct(
        self, place: Array, normal: Array, step_length: float, reach: float
    ) -> Point | None:
        """Within the plane of that normal. None if it does not converge, or goes out of reach."""
        guess, stride = place, step_length / self.norm(normal) * normal
        for _ in range(_MOST_ITERATIONS):
            if (f := self._linearized(place)) is None:
                return None
            step = self.solve(normal, -f)
            place = place if step is None else place + step
            if not self.norm(place - guess) <= reach:
                return None
            is_near = step is None or self.norm(step) <= math.sqrt(_TOLERANCE) * reach
            if is_near and self._is_solved(place, step, stride):
                tangent = self._tangent_of_last_jacobian(normal)
                return None if tangent is None else Point(place, tangent)
            if step is None:
                break
        return None
