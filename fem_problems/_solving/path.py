"""The results along a path of solutions, as `Problem.follow` yields them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from numbers import Real
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.timeline import Timeline
from .._progress import ProgressLine
from .arc_length import Walk
from .corrector import Corrector, Point

Pair = tuple[float, PETSc.Vec]


def check_range(first: Any, last: Any, step: Any) -> None:
    if not all(isinstance(end, Real) and math.isfinite(end) for end in (first, last)):
        raise ValueError(f"first and last must be finite numbers, not {first!r} and {last!r}")
    if first == last:
        raise ValueError("first and last must differ")
    if step is not None and not 0 < step < math.inf:
        raise ValueError(f"step must be a positive number, not {step}")


class SolutionPath(Iterator[Pair]):
    """Yields (value, u) along the path. `folds` has those pairs so far at which it turns back."""

    def __init__(self, points: Iterator[tuple[Pair, bool]]) -> None:
        self._points = points
        self.folds: list[Pair] = []

    def __next__(self) -> Pair:
        (value, u), is_fold = next(self._points)
        if is_fold:
            self.folds.append((value, u.copy()))
        return value, u


def trace(
    timeline: Timeline,
    name: str,
    ends: tuple[float, float],
    step: float | None,
    solve_first: Callable[[], PETSc.Vec],
) -> Iterator[tuple[Pair, bool]]:
    """Each pair, and whether it is at a fold."""
    space = timeline.assembler.space
    u, line = solve_first(), ProgressLine(space.comm)
    place = np.append(u.array_r.real, ends[0])
    yield (ends[0], u), False

    def accepted(point: Point) -> Pair:
        value, u = float(point.place[-1]), space.vector()
        timeline.set({name: value})
        u.array[:] = point.place[:-1]
        return value, timeline.accept(u)

    with Corrector(timeline.assembler, name, ends) as corrector:
        with timeline.undone_on_error():
            walk = Walk(corrector, space, name, ends, step, place)
        while not walk.has_ended:
            with timeline.undone_on_error(), closing(line):
                fold, point = walk.advance(line)
            if fold:
                parameters = timeline.assembler.parameters
                history = {own: parameters.known[own] for own in parameters.history}
                yield accepted(fold), True
                parameters.assign(history)  # the step's end was solved from it too
            yield accepted(point), False
