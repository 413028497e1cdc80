"""Pseudo-arclength continuation: steps along a path of solutions, round its folds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._assembly.fields import sum_by_field
from .._assembly.space import Space
from .._pde import Array
from .._progress import ProgressLine
from .corrector import Corrector, Point

# Lengths are in a norm in which the parameter's range is 1, and so is the change of each field.
_LONGEST_STEP, _SHORTEST_STEP = 0.05, 1e-10
# The most that the tangent may turn in a step, in radians. A step of this share of the path so
# far may turn further, since it is at a kink.
_MOST_TURN, _AT_A_KINK = 0.3, 1e-3
# A field that changes by less than this share of the largest change may be only noise.
_NOISE = 1e-6
# Of a step, to which a fold or an end of the range is found. A fold's value is of second order.
_PRECISION = 1e-6
# A path this near to an end of the range has reached it, and one this long never will.
_AT_THE_END, _LONGEST_PATH = 1e-8, 50.0


class _StepError(Exception):
    """A shorter step may do."""


class Walk:
    def __init__(
        self,
        corrector: Corrector,
        space: Space,
        name: str,
        ends: tuple[float, float],
        step: float | None,
        place: Array,
    ) -> None:
        self._corrector, self._space, self._name, self._origin = corrector, space, name, place
        (self._low, self._high), self._span = sorted(ends), abs(ends[1] - ends[0])
        self._step = self._longest = _LONGEST_STEP if step is None else step / self._span
        self._length, self.has_ended = 0.0, False
        self._counts = np.maximum(sum_by_field(space, np.ones(space.owned)), 1)
        self._scales = np.zeros(len(self._counts))
        self._rescale(0 * place)
        tangent = corrector.tangent(place, np.append(0 * place[:-1], ends[1] - ends[0]))
        if tangent is None:
            raise RuntimeError(
                f"at {name} = {ends[0]}: the path has no direction, since the Jacobian is singular"
            )
        self._rescale(tangent)
        self._point = Point(place, tangent)

    def _sizes(self, change: Array) -> Array:
        return np.sqrt(sum_by_field(self._space, change[:-1] ** 2) / self._counts)

    def _rescale(self, change: Array) -> None:
        """A field that has not moved yet has no scale, and no weight."""
        scales = np.maximum(self._scales, self._sizes(change))
        self._scales = np.where(scales > _NOISE * scales.max(), scales, 0)
        squares = self._counts * np.where(self._scales > 0, self._scales, np.inf) ** 2
        self._corrector.weights = np.append(1 / squares[self._space.field_of], self._span**-2)

    def _turn(self, a: Array, b: Array) -> float:
        corrector = self._corrector
        return math.acos(
            np.clip(corrector.dot(a, b) / corrector.norm(a) / corrector.norm(b), -1, 1)
        )

    def _at(self, distance: float) -> Point:
        place, tangent = self._point
        if not distance:
            return self._point
        guess = place + distance / self._corrector.norm(tangent) * tangent
        # At a kink, the path may leave the tangent at nearly a right angle.
        reach = self._step * (1 / _AT_A_KINK if self._may_be_at_a_kink() else 1)
        point = self._corrector.correct(guess, tangent, self._step, min(reach, self._longest))
        if point is None:
            raise _StepError
        return point

    def _may_be_at_a_kink(self) -> bool:
        return self._step <= max(_AT_A_KINK * min(self._length, 1), _SHORTEST_STEP / _AT_A_KINK)

    def _root(self, function: Callable[[Point], float], near: float, far: Any) -> Any:
        """The distance and the point, between a distance and a pair of those."""
        from scipy.optimize import brentq

        found = dict([far])

        def value(distance: float) -> float:
            found[distance] = found.get(distance) or self._at(distance)
            return function(found[distance])

        distance = brentq(value, near, far[0], xtol=_PRECISION * self._step)
        return distance, found[distance]

    def _is_outside(self, point: Point) -> bool:
        return not self._low <= point.place[-1] <= self._high

    def _end(self, near: float, far: tuple[float, Point]) -> Point:
        end = np.clip(far[1].place[-1], self._low, self._high)
        _, point = self._root(lambda point: point.place[-1] - end, near, far)
        guess, level = np.append(point.place[:-1], end), np.append(0 * point.place[:-1], 1)
        if (last := self._corrector.correct(guess, level, self._step, self._step)) is None:
            raise _StepError
        return last._replace(place=np.append(last.place[:-1], end))

    def _try(self) -> tuple[Point | None, Point, float]:
        """The fold within the step if there is one, the step's end, and how far it has turned."""
        (place, tangent), point = self._point, self._at(self._step)
        chord = point.place - place
        turn = max(self._turn(tangent, chord), self._turn(tangent, point.tangent))
        if turn > _MOST_TURN and not self._may_be_at_a_kink():
            raise _StepError
        near, far, fold = 0.0, (self._step, point), None
        if tangent[-1] * point.tangent[-1] < 0:
            distance, fold = self._root(lambda point: point.tangent[-1], near, far)
            if self._is_outside(fold):
                far, fold = (distance, fold), None
            else:
                near = distance
        if self._is_outside(far[1]):
            point, self.has_ended = self._end(near, far), True
        return fold, point, turn

    def advance(self, line: ProgressLine) -> tuple[Point | None, Point]:
        value = self._point.place[-1]
        where = f"at {self._name} = {value:.6g}"
        if self._length > _LONGEST_PATH:
            raise RuntimeError(f"{where}: the path runs on, and does not leave the range")
        while True:
            line.show(f"{self._name} = {value:.6g}")
            try:
                fold, point, turn = self._try()
                break
            except _StepError:
                self._step /= 2
            if self._step < _SHORTEST_STEP:
                raise RuntimeError(
                    f"{where}: the solver did not converge for any step along the path. It may "
                    "end there, or turn back at a kink"
                )
        self._length += self._step
        self._step = min(self._step * (2 if turn < _MOST_TURN / 2 else 1), self._longest)
        moved, is_new = point.place - self._origin, self._scales[self._space.field_of] == 0
        self._rescale(moved / np.append(np.where(is_new, min(self._length, 1), 1), 1))
        self._corrector.typical = min(self._span, abs(moved[-1]) + abs(point.place[-1] - value))
        self._point, end = point, self._high if point.tangent[-1] > 0 else self._low
        self.has_ended |= abs(point.place[-1] - end) <= _AT_THE_END * self._span
        return fold, point
