"""The iterate of a solve, and the points that it can return to."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import NamedTuple

from ..._methods.rounding import noise_level
from ..._petsc import PETSc
from ..._system import Point, System
from .forcing import TRUSTED_FALL
from .guard import Saving


class Known(enum.Enum):
    """What is at hand of the step to the iterate. With any of it, `new` is the point before."""

    NOTHING = enum.auto()
    START = enum.auto()
    #: `rest` is its linearization error.
    ERROR = enum.auto()
    #: `step` came from the program's own KSP.
    NEWTONS_SOLVE = enum.auto()


class Checkpoint(NamedTuple):
    point: Point
    is_newtons: bool
    longest_step: float
    moves: int


class Path:
    """It knows whether the iterate is Newton's own, and the last one that was."""

    def __init__(self, system: System, start: Point) -> None:
        self._system = system
        self.first, self.now, self.new = system.point().assign(start), start, system.point()
        #: In a step, d and the linear residual f − Jd. Between steps they are spare.
        self.step, self.rest = system.vector(), system.vector()
        self.is_newtons, self.newton_steps = True, 0
        #: Whether it has gone on where a failed linear solve would have stopped Newton's method.
        self.is_past_failure = False
        #: What Newton's method would have taken so far.
        self.newtons_residuals = 1
        #: Of the last step on a new Jacobian, before any line search.
        self.newtons_length = 0.0
        #: In this round, before any line search.
        self.longest_step = 0.0
        #: Those that have moved the iterate in this solve.
        self.savings: set[Saving] = set()
        #: It rises whenever the iterate changes.
        self.moves = 0
        self.known = Known.NOTHING
        self._anchor: PETSc.Vec | None = None
        self._saved: Point | None = None

    @property
    def is_at_start(self) -> bool:
        return self.is_newtons and not self.newton_steps

    @property
    def needs_confirmation(self) -> bool:
        return self.is_past_failure or not self.is_newtons

    @property
    def spare(self) -> Point:
        return Point(self.step, self.rest)

    def is_at_rounding(self, spare: Point | None) -> bool:
        """Whether a step that gains nothing may be put down to that. With a spare point it
        spends a residual on the question.
        """
        if self.now.norm <= TRUSTED_FALL * self.first.norm:
            return True
        return spare is not None and self.now.norm <= noise_level(self._system, self.now, spare)

    def try_step(self) -> float:
        """Put u − d in `new`, and give the norm of its residual."""
        new, self.known = self.new, Known.NOTHING
        new.u.waxpy(-1, self.step, self.now.u)
        self._system.follow_newton(False)
        self._system.evaluate(new)
        new.norm = self._system.norm(new.f)
        return new.norm

    def advance(
        self, length: float, savings: Iterable[Saving] | None, known: Known = Known.START
    ) -> None:
        """Go to `new`, which Newton's own step has reached if there are no `savings`."""
        if savings is not None:
            self.leave_newtons()
            self.savings.update(savings)
        self.known, self.moves = known, self.moves + 1
        self.newton_steps += self.is_newtons
        self.longest_step = max(self.longest_step, length)
        self.now, self.new = self.new, self.now

    def leave_newtons(self, at: Point | None = None) -> None:
        """`at` is the last point on it, if that is not the iterate."""
        if self.is_newtons and self.newton_steps:
            self._anchor = (at or self.now).u.copy(self._anchor or self._system.vector())
        self.is_newtons = False

    def checkpoint(self) -> Checkpoint:
        """It replaces the last one."""
        point = self.first
        if not self.is_at_start:
            point = self._saved = (self._saved or self._system.point()).assign(self.now)
        return Checkpoint(point, self.is_newtons, self.longest_step, self.moves)

    def return_to(self, checkpoint: Checkpoint) -> None:
        self.now.assign(checkpoint.point)
        self.is_newtons, self.longest_step = checkpoint.is_newtons, checkpoint.longest_step
        self.known, self.moves = Known.NOTHING, self.moves + 1
        if self.is_newtons:
            self.savings.clear()

    def start_again(self) -> None:
        """From the first guess, away from Newton's path."""
        self.leave_newtons()
        self.now.assign(self.first)
        self.known, self.moves = Known.NOTHING, self.moves + 1

    def return_to_newtons(self) -> None:
        (self._anchor or self.first.u).copy(self.now.u)
        self.is_newtons, self.moves = True, self.moves + 1
        self._system.follow_newton(True)
        self._system.evaluate(self.now)
        self.now.norm = self._system.norm(self.now.f)
