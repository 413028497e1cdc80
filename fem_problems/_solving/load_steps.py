"""Solves for one value of a parameter after another, with the steps cut that fail."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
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
    """`make_start` gives a new vector to start from, until there is a result."""

    def __init__(
        self,
        timeline: Timeline,
        solver: Solver,
        name: str,
        line: ProgressLine,
        make_start: Callable[[], PETSc.Vec],
    ) -> None:
        self._timeline, self._solver, self._name, self._line = timeline, solver, name, line
        self._make_start = make_start
        self._last: Any = None

    def _reaches(self, value: Any) -> bool:
        self._timeline.set({self._name: value})
        self._line.heading = f"{self._name} = {_text(value)}, "
        start = self._make_start() if self._last is None else self._last
        if (u := self._solver.attempt(start)) is not None:
            self._last = self._timeline.accept(u)
        if start is not self._last:
            start.destroy()
        return u is not None

    def _step_to(self, last: Any) -> None:
        assembler, name = self._timeline.assembler, self._name
        first = assembler.parameters.known.get(name, 0.0)
        can_be_cut = assembler.space.comm.bcast(_can_be_cut(first, last))
        done, step = 0.0, 1.0
        while done < 1:
            if self._reaches(last if done + step == 1 else _between(first, last, done + step)):
                done += step
                step *= 1 if done % (2 * step) else 2
            elif can_be_cut and step > _SHORTEST_STEP:
                step /= 2
            else:
                message = f"at {name} = {last}: {self._solver.failure()}"
                if done:
                    reached = _text(_between(first, last, done))
                    message += f". Shorter steps reached {name} = {reached}"
                raise RuntimeError(message)

    def through(self, values: Iterable[Any]) -> Iterator[tuple[Any, PETSc.Vec]]:
        """After a failure, the parameters and the history are those of the last result."""
        for value in values:
            self._timeline.become_steady()
            with self._timeline.undone_on_error(), closing(self._line):
                self._step_to(value)
            yield value, self._last.copy()
