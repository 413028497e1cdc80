"""Moves that need no new Jacobian: an extrapolated guess, and steps on the stored one.

A run of them is a speculation. It is judged as a whole, row by row, and undone if it is unsound.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from .branch import follows_tangent, starts_straight
from .chord_steps import ChordSteps, Outcome
from .confirmation import Confirmation
from .forcing import Goals
from .guard import Saving
from .guess import Guess
from .parts import Part, Shared
from .path import Checkpoint, Known
from .reuse import FAR, Step, beats_newton

#: With linearization errors below this, an earlier solve's Jacobian is as good as a new one.
_SMOOTH = 0.1
#: Rows may rise this much in a sound run, since the shape of a residual changes as it falls.
_RISE_OF_A_ROW = 4.0


@dataclass
class _Run:
    start: Checkpoint
    #: Below this a step passes the test of -snes_stol.
    short_step: float
    #: Those that await the guard's verdict.
    savings: list[Saving] = field(default_factory=list)
    is_smooth: bool = True
    outcome: Outcome = Outcome.REFUSED


class Shortcuts(Part):
    def __init__(
        self, shared: Shared, guess: Guess, chords: ChordSteps, confirmation: Confirmation
    ) -> None:
        super().__init__(shared)
        self._guess, self._chords, self._confirmation = guess, chords, confirmation
        #: The step after which a run last ended in want of a new Jacobian.
        self._exhausted_at: Step | bool | None = False
        #: A run from the first guess, which the next Jacobian is to judge.
        self._unjudged: _Run | None = None
        #: Its savings, where the step on that Jacobian is to judge them.
        self._on_probation: list[Saving] = []

    def take(self, goals: Goals, is_last_round: bool) -> bool:
        """True if the round may end."""
        path, forecast = self._path, self._memory.forecast
        if self._on_probation and (step := forecast.last_fresh) is not None:
            is_enough = step.error * path.first.norm <= goals.solve
            self._guard.judge(self._on_probation, not is_enough)
            self._on_probation = []
        if path.now.norm <= goals.round:
            return True
        if not self._jacobian.is_stored or self._exhausted_at is forecast.last:
            return False
        run = self._begin() if path.is_at_start else None
        if run is not None:
            self._guess.take()
        saving = Saving.OLD_JACOBIAN if forecast.last_fresh else Saving.INHERITED_JACOBIAN
        must_try = is_last_round and not path.is_newtons
        if run is not None and path.now.norm <= goals.round:
            run.outcome = Outcome.ENDS_ROUND
        elif (must_try or self._chords.pay(goals)) and self._guard.allows(saving):
            self._step_on(run := run or self._begin(), goals, saving, must_try)
        if run is not None and self._keeps(run, goals):
            if run.outcome is Outcome.GIVEN_UP:
                path.step.set(0)  # the judgement has used it
                self._chords.solves.descend(goals)
            if run.outcome is Outcome.ENDS_ROUND or path.now.norm <= goals.round:
                return True
        self._exhausted_at = forecast.last
        return False

    def survive_new_jacobian(self) -> bool:
        """False if it shows the run before it to be unsound, which is then undone."""
        run, self._unjudged = self._unjudged, None
        if run is None:
            return True
        shared = self._shared
        if not (is_sound := follows_tangent(shared)) and not self._jacobian.pc_is_current:
            self._linear.rebuild_pc()  # an old one magnifies the curvature of a slender structure
            is_sound = follows_tangent(shared)
        is_sound = is_sound or starts_straight(shared)
        # Under bounds each step is a search for the active set, which a linear f needs only once.
        if is_sound and self._system.bounds is not None:
            self._on_probation, run.savings = run.savings, []
        if self._settle(run, is_sound):
            self._jacobian.prepare_retry(self._path.now)
        return is_sound

    def _begin(self) -> _Run:
        system, path = self._system, self._path
        return _Run(path.checkpoint(), system.tolerances.stol * system.norm(path.now.u))

    def _step_on(self, run: _Run, goals: Goals, saving: Saving, must_try: bool) -> None:
        path, memory, before, count = self._path, self._memory, self._path.now.norm, 0
        while not count or (run.outcome is Outcome.TAKEN and (must_try or self._chords.pay(goals))):
            run.outcome, count = self._chords.take(goals, saving, run.short_step), count + 1
            if path.known is Known.ERROR and (step := memory.forecast.last):
                run.is_smooth &= step.error < _SMOOTH or step.after <= memory.noise
                self._guess.review(goals)
        has_won = beats_newton(path.now.norm / before, count, memory.forecast, self._costs)
        if has_won or run.outcome in (Outcome.ENDS_ROUND, Outcome.GIVEN_UP):
            run.savings.append(saving)
        else:
            self._guard.withdraw([saving])

    def _keeps(self, run: _Run, goals: Goals) -> bool:
        path, start = self._path, run.start.point
        if path.moves == run.start.moves:
            return True
        is_first, has_stepped = start is path.first, self._memory.forecast.last is not None
        wants_jacobian = run.outcome in (Outcome.TAKEN, Outcome.REFUSED)
        if is_first and wants_jacobian and has_stepped and path.now.norm > FAR * start.norm:
            path.return_to(run.start)  # so small a gain is not worth leaving Newton's path for
            return False
        may_be_answer = path.now.norm <= goals.solve or path.longest_step < run.short_step
        is_answer = may_be_answer and self._confirmation.holds()
        if not (
            is_answer or self._weights.is_progress(path.now.f, _RISE_OF_A_ROW, start, path.now)
        ):
            return self._settle(run, is_sound=False)
        if is_first and wants_jacobian:
            self._unjudged = run
            return True
        # Smooth steps that have solved every row have shown all that the tangent could.
        is_proven = is_answer and has_stepped and run.is_smooth
        if not is_first or (is_proven and not self._guess.is_in_use):
            return self._settle(run, is_sound=True)
        is_sound = has_stepped and follows_tangent(self._shared, in_each_row=not is_proven)
        return self._settle(run, is_sound or starts_straight(self._shared))

    def _settle(self, run: _Run, is_sound: bool) -> bool:
        self._guard.judge(run.savings, is_sound)
        if not is_sound:
            self._system.counts["shortcuts undone"] += 1
            if run.start.point is self._path.first:
                self._guess.note_unsound()
            self._path.return_to(run.start)
            self._memory.secants.clear()
        return is_sound
