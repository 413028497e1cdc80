"""GARM in a program that was written for Newton's method.

for each round:
    in the first, improve the guess from past solves
    until f has fallen as far as a Newton step would take it:
        renew J if that pays, and M with it if that pays too
        d = the combination of past steps that best explains f, plus J⁻¹ of the rest, inexactly
        u ← u − d: by the program's line search if J is new, and otherwise only if f contracts
        where J⁻¹ is slow and f is cheap, take steps on f itself instead
where a step on a new J fails, go on as Newton's method would
"""

from __future__ import annotations

from .._jacobian import Jacobian
from .._methods.base import Iterates
from .._petsc import PETSc
from .._system import Point, System
from . import constants as c
from . import excursion
from .fallback import Points, Trouble, fall_back, has_got_nowhere
from .memory import Memory
from .prices import prices_of
from .renewal import pays_at_once
from .stepper import Stepper


def rounds(system: System, jacobian: Jacobian, depth: int) -> Iterates:
    start = system.start()
    start.norm = system.norm(start.f)
    yield start
    solve = _Solve(system, jacobian, start, depth)
    try:
        while True:
            yield solve.round()
    except Trouble as trouble:
        yield from fall_back(system, jacobian, solve.hand_over(), trouble, solve.rounds, depth)
    except GeneratorExit:
        solve.remember()
        raise


class _Solve:
    def __init__(self, system: System, jacobian: Jacobian, start: Point, depth: int) -> None:
        self._system, self._jacobian, self._depth = system, jacobian, depth
        if "rounds" not in system.learnt:
            system.learnt["rounds"] = Memory()
        self._memory: Memory = system.learnt["rounds"]
        self._memory.begin_solve()
        self._first = system.point().assign(start)
        self._stepper = Stepper(system, jacobian, self._memory, start, depth)
        self._guess: PETSc.Vec | None = None
        self._excursion: excursion.Excursion | None = None
        self._may_leave = True
        self.rounds = 0

    def round(self) -> Point:
        stepper, goals = self._stepper, self._stepper.goals
        self._begin_round()
        is_first_step, has_renewed = True, False
        while not (goals.ends_round(stepper.now.norm, is_first_step) and self._is_accurate()):
            if self._excursion is not None:
                if not self._excursion.advance(goals.of_excursion(stepper.now.norm)):
                    self._excursion, stepper.was_refused = None, True
                if self._system.residuals_left() <= 0:
                    break
                continue
            fresh = self._renewal_is_due(is_first_step)
            if fresh:
                if has_renewed and not goals.stretches(stepper.now.norm):
                    break
                stepper.renew()
            if stepper.find(fresh, self._steps_are_cheaper()):
                stepper.take(fresh)
            else:
                self._excursion = excursion.Excursion(self._system, stepper, self._depth)
                self._may_leave = False
            is_first_step, has_renewed = False, has_renewed or fresh
            if self._system.residuals_left() <= 0 or (stepper.is_checked and self._is_accurate()):
                break
        self.rounds += 1
        stepper.now.error = goals.error(stepper.now.norm)
        return stepper.now

    def _is_accurate(self) -> bool:
        system, stepper, goals = self._system, self._stepper, self._stepper.goals
        now = stepper.now
        # An excursion has minimised ‖M⁻¹f‖ all along.
        if self._excursion is not None or not goals.asks_for_accuracy(now.norm):
            return True
        error = stepper.linear.error_of(now, stepper.spare)
        shortfall = goals.shortfall(error, max(goals.size, system.norm(now.u)))
        if shortfall > c.BLIND_NORM or (shortfall > 1 and stepper.is_checked):
            raise Trouble
        if shortfall > 1:
            goals.tighten(now.norm / shortfall)
        return not shortfall > 1

    def _begin_round(self) -> None:
        system, jacobian, stepper = self._system, self._jacobian, self._stepper
        now = stepper.now
        if jacobian.needs_own_ksp:
            raise Trouble
        if has_got_nowhere(system, self.rounds + 1, now, self._first):
            raise Trouble(is_lost=True)
        stepper.is_checked = jacobian.checks_steps or system.residuals_left() < c.FEW_RESIDUALS
        newtons_misfit = self._memory.misfits.if_fresh()
        stepper.goals.begin_round(self.rounds, now.norm, system.norm(now.u), newtons_misfit)
        if self.rounds == 0 and jacobian.is_stored and not stepper.is_checked:
            self._improve_guess()

    def _improve_guess(self) -> None:
        system, memory, stepper = self._system, self._memory, self._stepper
        past, now, new = memory.past, stepper.now, stepper.new
        if not past.predict(system, now, new.u):
            return
        self._guess = new.u.copy(system.vector())
        if stepper.evaluate_new() >= min(past.highest_rise() * now.norm, system.highest_norm):
            return
        stepper.spare.u.waxpy(-1, now.u, new.u)
        if stepper.stays_on_branch(length := system.norm(stepper.spare.u)):
            system.counts["guesses from past solves"] += 1
            if stepper.goals.solve < new.norm < now.norm:
                memory.secants.add(system, now, new)
            memory.misfits.reach *= past.last_error
            stepper.accept(length)

    def _renewal_is_due(self, is_first_step: bool) -> bool:
        jacobian, memory, stepper = self._jacobian, self._memory, self._stepper
        if not jacobian.is_stored or stepper.is_checked or stepper.was_refused:
            return True
        misfits = memory.misfits
        if is_first_step and jacobian.lag_is_due():
            return True
        if memory.pc.is_due or misfits.rules_out_stale_step():
            return True
        if jacobian.is_lagged():
            return False
        prices = prices_of(jacobian.operations)
        fall = stepper.goals.solve / stepper.now.norm
        if memory.jacobian.is_due(prices) and (misfits.last is None or misfits.last > fall):
            memory.pc.is_due = jacobian.operations.is_factorization
            return True
        if misfits.last is None:
            return False
        return pays_at_once(misfits.if_stale(), misfits.if_fresh(), fall, prices)

    def _steps_are_cheaper(self) -> bool:
        is_free = self._may_leave and not self._stepper.is_checked
        return is_free and excursion.is_cheaper(
            self._system, self._jacobian, self._memory.misfits.last
        )

    def hand_over(self) -> Points:
        stepper = self._stepper
        stepper.linear.release()
        return Points(self._first, stepper.now, stepper.new, stepper.spare.u)

    def remember(self) -> None:
        past, now = self._memory.past, self._stepper.now
        if now.norm < c.LEAST_ROUND_GAIN * self._first.norm:
            past.add(self._system, self._first, now)
            if self._guess is not None:
                past.judge(self._system, self._guess, now.u)
