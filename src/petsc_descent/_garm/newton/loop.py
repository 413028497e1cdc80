"""GARM in a program that was written for Newton's method.

for each round:
    take shortcuts on the stored Jacobian while they pay
    if those fall short of the round's goal:
        take one step on a new Jacobian, and then shortcuts again
    if that fails, or gets nowhere, away from Newton's own path:
        return to that path, and keep to it
before any success away from that path, confirm it row by row
"""

from __future__ import annotations

from ..._jacobian import Jacobian
from ..._methods.base import Iterates
from ..._system import Breakdown, Failure, Point, System
from ..costs import digits
from ..recovery import recover
from .chord_steps import ChordSteps
from .confirmation import Confirmation
from .forcing import TRUSTED_FALL, Goals, goals_of_round
from .fresh_steps import FreshSteps
from .guard import Saving
from .guess import Guess
from .inexact import InexactSolves
from .parts import Part, Shared
from .path import Known
from .shortcuts import Shortcuts

#: With so few evaluations left, each must be a Newton step.
_FEW_RESIDUALS = 20
#: The fewest rounds that do not halve the residual, before savings are blamed for them.
_PATIENCE = 2


def rounds(system: System, jacobian: Jacobian, savings: frozenset[Saving], depth: int) -> Iterates:
    start = system.start()
    start.norm = system.norm(start.f)
    yield start
    solve = _Solve(shared := Shared(system, jacobian, start, savings, depth))
    try:
        while True:
            yield solve.round()
    except Breakdown as failure:
        shared.linear.release()
        yield from recover(system, jacobian, shared.weights, shared.path, failure, depth)
    except GeneratorExit:
        solve.remember()
        raise
    finally:
        shared.path.now.confirm = shared.path.new.confirm = None  # which would be a cycle


class _Solve(Part):
    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        solves, self._confirmation = InexactSolves(shared), Confirmation(shared)
        self._fresh, self._guess = FreshSteps(shared, solves), Guess(shared)
        chords = ChordSteps(shared, solves, self._confirmation)
        self._shortcuts = Shortcuts(shared, self._guess, chords, self._confirmation)
        #: Whether it keeps to Newton's own steps.
        self._is_plain = shared.jacobian.needs_own_ksp
        self._rounds = self._good_rounds = self._idle_rounds = 0
        self._last_halving = shared.path.now.norm

    def round(self) -> Point:
        """If the driver has been refused a confirmation, this goes on with the same round."""
        path, confirmation = self._path, self._confirmation
        path.longest_step, is_sound = 0.0, True
        try:
            if not confirmation.was_refused:
                self._rounds += 1
                is_sound = self._advance() and not self._has_got_nowhere()
            # Confirming before the program's test lets its monitors see the answer.
            if is_sound and (confirmation.was_refused or self._meets_tolerance()):
                is_sound = confirmation.secure(self._fresh.update_jacobian)
        except Breakdown:
            if path.is_newtons:
                raise
            is_sound = False
        if not is_sound:
            self._return_to_newton()
        now, has_newtons_step = path.now, path.is_newtons and path.known is Known.NEWTONS_SOLVE
        now.error, now.step = path.longest_step, path.step if has_newtons_step else None
        now.confirm = confirmation.is_granted if path.needs_confirmation else None
        return now

    def _advance(self) -> bool:
        """False where savings have led past the divergence tolerance."""
        system, jacobian, fresh = self._system, self._jacobian, self._fresh
        goals, limit = self._goals(), system.tolerances.max_it
        self._is_plain |= system.residuals_left() < _FEW_RESIDUALS
        if self._is_plain:
            fresh.spend_jacobian()
            fresh.take_newtons()
        elif jacobian.checks_steps or limit == 1:
            fresh.spend_jacobian()
            fresh.take(goals, is_counted=True)
        elif jacobian.lag_is_due() or not self._shortcuts.take(goals, self._rounds == limit):
            fresh.spend_jacobian()
            if not self._shortcuts.survive_new_jacobian():
                fresh.spend_jacobian()
            fresh.take(goals, is_counted=self._shared.is_in_sequence)
            self._guess.review(goals)
            self._shortcuts.take(goals, self._rounds == limit)
        return self._path.is_newtons or self._path.now.norm <= system.highest_norm

    def _goals(self) -> Goals:
        path, jacobian = self._path, self._jacobian
        norms = path.first.norm, path.now.norm, self._memory.noise
        goals = goals_of_round(self._system.tolerances, *norms, jacobian.is_direct)
        if jacobian.is_lagged():  # whose lags count on an iteration being one linear solve
            return goals._replace(round=max(goals.round, TRUSTED_FALL * path.now.norm))
        return goals

    def _meets_tolerance(self) -> bool:
        return self._path.now.norm <= self._system.tolerances.target(self._path.first.norm)

    def _has_got_nowhere(self) -> bool:
        """Off Newton's path, idle rounds may cost as much as the good ones that a return loses."""
        norm, is_off = self._path.now.norm, not self._path.is_newtons
        if has_halved := norm < self._last_halving / 2:
            self._last_halving = norm
        self._good_rounds += is_off and has_halved
        self._idle_rounds += is_off and not has_halved
        is_lost = self._idle_rounds >= max(self._good_rounds, _PATIENCE)
        return is_off and is_lost and not self._meets_tolerance()

    def _return_to_newton(self) -> None:
        """To where Newton's method is after as many iterations as there have been rounds."""
        system, path = self._system, self._path
        if path.is_past_failure and self._is_plain:
            raise Breakdown(Failure.LINEAR_SOLVE, "the linear solves do not converge")
        system.counts["returns to Newton's path"] += 1
        self._guard.withdraw(path.savings)
        self._is_plain, self._confirmation.was_refused = True, False
        path.return_to_newtons()
        while True:
            path.longest_step = 0.0
            self._fresh.spend_jacobian()
            self._fresh.take_newtons()
            is_short = path.longest_step < system.tolerances.stol * system.norm(path.now.u)
            is_over = is_short or self._meets_tolerance() or path.now.norm > system.highest_norm
            if is_over or path.newton_steps >= self._rounds:
                return

    def remember(self) -> None:
        krylov_steps = digits(TRUSTED_FALL) * self._memory.pc.steps_a_digit
        time = self._costs.nanoseconds_of_newton(max(self._rounds, 2), krylov_steps)
        self._system.newtons_nanoseconds = time
        self._memory.ends_early = not self._meets_tolerance()
        self._guess.learn()
