"""Solves for one value of a parameter after another, with the steps cut that fail."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.timeline import Timeline
from .._progress import ProgressLine
from .solver import Solver

# Of the step from one of the user's values to the next.
_SHORTEST_STEP = 2.0**-10


def _can_be_cut(first: Any, last: Any) -> bool:
    """Whether they are numbers, or tuples of as many numbers, and differ."""
    pairs = [(first, last)]
    if isinstance(first, tuple) and isinstance(last, tuple) and len(first) == len(last):
        pairs = list(zip(first, last, strict=True))
    are_numbers = all(isinstance(x, Real) and not isinstance(x, bool) for p in pairs for x in p)
    return are_numbers and any(a != b for a, b in pairs) and bool(np.isfinite(pairs).all())


def _between(first: Any, last: Any, share: float) -> Any:
    if isinstance(first, tuple):
        return tuple(_between(a, b, share) for a, b in zip(first, last, strict=True))
    return first + share * (last - first)


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, Real) else f"{value!s:.60}"


class LoadSteps:
    def __init__(self, timeline: Timeline, solver: Solver, name: str, line: ProgressLine) -> None:
        self._timeline, self._solver, self._name, self._line = timeline, solver, name, line

    def _attempt(self, value: Any, start: Any) -> PETSc.Vec | None:
        self._timeline.set({self._name: value})
        self._line.heading = f"{self._name} = {_text(value)}, "
        u = self._solver.attempt(start() if callable(start) else start)
        return None if u is None else self._timeline.accept(u)

    def step_to(self, last: Any, start: Any) -> PETSc.Vec:
        """`start` is a vector, or a function that makes one. A failure changes nothing."""
        timeline, name = self._timeline, self._name
        timeline.become_steady()
        first = timeline.assembler.parameters.known.get(name, 0.0)
        can_be_cut = timeline.assembler.space.comm.bcast(_can_be_cut(first, last))
        done, step = 0.0, 1.0
        with timeline.undone_on_error():
            while done < 1:
                value = last if done + step == 1 else _between(first, last, done + step)
                if (u := self._attempt(value, start)) is not None:
                    if done:
                        start.destroy()
                    start, done = u, done + step
                    step *= 1 if done % (2 * step) else 2
                elif can_be_cut and step > _SHORTEST_STEP:
                    step /= 2
                else:
                    reached = _between(first, last, done) if done else None
                    note = f". Shorter steps reached {name} = {_text(reached)}" * bool(done)
                    raise RuntimeError(f"at {name} = {last}: {self._solver.failure()}{note}")
        return start

    def through(self, values: Iterable[Any], start: Any) -> Iterator[tuple[Any, PETSc.Vec]]:
        for value in values:
            try:
                start = self.step_to(value, start)
            finally:
                self._line.close()
            yield value, start.copy()
