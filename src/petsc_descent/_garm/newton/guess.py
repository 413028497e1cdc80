"""The move to an extrapolated guess, and the guard's verdict on it."""

from __future__ import annotations

from .forcing import Goals
from .guard import Saving
from .parts import Part, Shared
from .reuse import guess_pays

#: A guess may raise the residual this much, as a Newton step does in a slender structure.
_RISE = 100.0
#: A guess that misses more of the change leads across kinks as often as it saves a step.
_MOST_MISSED = 0.25
#: The least fall of a solve that is worth learning from.
_LEAST_FALL = 1e-2


class Guess(Part):
    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        #: Of the residual, until the next step has shown what that was worth.
        self._fall: float | None = None
        self._has_lost = False

    @property
    def is_in_use(self) -> bool:
        return Saving.PREDICTOR in self._path.savings

    def take(self) -> None:
        system, path, predictor = self._system, self._path, self._memory.predictor
        if not (predictor.is_ready and self._guard.allows(Saving.PREDICTOR)):
            return
        if not predictor.predict(system, path.now, path.step):
            return
        if system.bounds is not None:  # or the next step has to put many unknowns back on them
            system.bounds.reduce_like(path.now, path.step, path.step)
        highest = min((_RISE if predictor.was_right else 1) * path.now.norm, system.highest_norm)
        if path.try_step() < highest:
            system.counts["guesses from past solves"] += 1
            self._fall = path.new.norm / path.now.norm
            path.advance(system.norm(path.step), [Saving.PREDICTOR])
        else:  # a first refusal shows whether a rise is to be allowed
            self._has_lost = predictor.was_right

    def review(self, goals: Goals) -> None:
        """After a step."""
        if self._fall is not None and (step := self._memory.forecast.last) is not None:
            is_enough = step.error * self._path.first.norm <= goals.solve
            rate = self._memory.pc.steps_a_digit
            self._has_lost |= not guess_pays(self._fall, is_enough, rate, self._costs)
            self._fall = None

    def note_unsound(self) -> None:
        self._has_lost |= self.is_in_use

    def learn(self) -> None:
        """From a solve that has ended."""
        path = self._path
        if path.now.norm < _LEAST_FALL * path.first.norm and not self._jacobian.checks_steps:
            missed = self._memory.predictor.add(self._system, path.first, path.now, path.rest)
            if missed is not None:
                self._guard.judge([Saving.PREDICTOR], missed < _MOST_MISSED and not self._has_lost)
