"""The loop of a SNES: history, monitors, the convergence test, the update hook and reasons."""

from __future__ import annotations

import math

from .._methods.base import Iterates, Method
from .._petsc import PETSc, calls, hidden
from .._system import Breakdown, Failure, Point
from .nonlinear_system import NonlinearSystem
from .runaway import SUSPICIOUS_GROWTH, SUSPICIOUS_RISE, vanishes_further_out
from .step_norm import StepNorm


class Loop:
    #: The last that the program has seen.
    _point: Point

    def __init__(
        self, snes: PETSc.SNES, x: PETSc.Vec, system: NonlinearSystem, method: Method
    ) -> None:
        self._snes, self._x, self._system, self._method = snes, x, system, method
        self._last_gain = 0, math.inf
        self._iterates = method.iterate(system)
        self._iteration, self._is_within_round = 0, False
        # x_old − x_new when the program looks, and x_old while the method works.
        self._update = system.update

    def close(self) -> None:
        self._iterates.close()

    def restore_last_iterate(self) -> None:
        if hasattr(self, "_point"):
            if self._is_within_round:  # whose steps have reused the vectors of that point
                self._return_to(self._point)
            self._system.publish(self._point)
        self._update.set(0)

    def run(self) -> int:
        system = self._system
        point = self._accept(next(self._iterates))
        self._step_norm = StepNorm(system, point.norm, system.unpublished())
        self._update.set(0)
        self._scale = system.norm(point.u) if system.is_tested else 0.0
        reason = self._report(0.0, 0.0)
        while not reason:
            if system.update_hook is not None:
                self._run_update_hook()
            reason = self._report(*self._step(self._iteration + 1))
        if reason > 0 and system.is_tested:
            system.settle(self._point)
        return reason

    def _step(self, iteration: int) -> tuple[float, float]:
        """Gives the norms of x and of the step."""
        system, point = self._system, self._point
        point.u.copy(self._update)
        self._is_within_round = system.counts_rounds
        point = self._advance(point)
        self._is_within_round, self._iteration = False, iteration
        if point.step is None:
            self._update.axpy(-1, point.u)
        else:
            point.step.copy(self._update)
        size = step = 0.0
        if system.is_tested:
            size, step = system.norms(point.u, self._update)
            self._scale = self._scale or size
            step = self._step_norm.of(point, step, size)
        if system.jacobian is not None:
            system.settle(point)
        self._accept(point)
        return size, step

    def _advance(self, point: Point) -> Point:
        if not point.norm and self._system.is_tested:  # a root, where the program forces a step
            return point
        self._system.prepare_step(point)
        try:
            return next(self._iterates)
        except Breakdown as breakdown:
            if breakdown.failure is not Failure.STALLED or not self._is_at_rounding(point):
                raise
            self._iterates = _failing(breakdown)
            point.error = calls.epsilon() * self._system.norm(point.u)
            return point

    def _is_at_rounding(self, point: Point) -> bool:
        """Where nothing more can be gained, a Newton step passes the test of -snes_stol."""
        system = self._system
        if system.jacobian is not None or point.error is not None or not system.is_tested:
            return False
        self._return_to(point)
        return self._step_norm.is_rounding(point)

    def _return_to(self, last: Point) -> None:
        self._update.copy(last.u)
        self._system.evaluate(last)
        self._system.measure(last)

    def _accept(self, point: Point) -> Point:
        self._point = point
        self._system.publish(point)
        self._snes.setIterationNumber(self._iteration)
        self._snes.setFunctionNorm(point.norm)
        if point.norm == math.inf:
            raise Breakdown(Failure.NOT_FINITE, "the initial residual is NaN or infinite")
        return point

    def _run_update_hook(self) -> None:
        """If it moves x or the bounds, the method's history no longer leads there."""
        assert self._system.update_hook is not None
        self._system.update_hook(self._iteration)
        if self._system.has_changed_problem() or not self._x.equal(self._point.u):
            self._iterates.close()
            self._system.restart(self._iteration)
            self._iterates = self._method.iterate(self._system)
            self._accept(next(self._iterates))

    def _report(self, size: float, step: float) -> int:
        snes = self._snes
        snes.logConvergenceHistory(self._point.norm)
        self._set_norms(size, step)
        if self._system.own_monitor is not None:
            self._system.own_monitor(self._iteration)
        if not calls.tests_before_monitoring():
            snes.monitor(self._iteration, self._point.norm)
            return snes.getConvergedReason() or self._test(size, step)
        if reason := snes.getConvergedReason() or self._test(size, step):
            snes.setConvergedReason(reason)
        snes.monitor(self._iteration, self._point.norm)
        return snes.getConvergedReason()

    def _set_norms(self, size: float, step: float) -> None:
        if self._iteration and self._system.is_tested:  # some tests ask, and ignore their arguments
            hidden.set_norms(self._snes, size, step)
            self._system.line_search.set_norms(size, self._point.norm, step)

    def _test(self, size: float, step: float) -> int:
        snes, point, iteration = self._snes, self._point, self._iteration
        reasons = PETSc.SNES.ConvergedReason
        if not self._system.is_tested:
            return reasons.CONVERGED_ITS if iteration >= snes.max_it else 0
        reason = snes.callConvergenceTest(iteration, size, step, point.norm)
        if reason > 0 and reason != reasons.CONVERGED_ITS:
            if point.confirm is not None and not point.confirm():
                return self._test_next_point()
            self._refuse_runaway(point, size)
        if point.norm < self._last_gain[1] / 2:
            self._last_gain = iteration, point.norm
        is_idle = not reason and iteration - self._last_gain[0] > self._system.patience
        if not reason and (is_idle or iteration >= snes.max_it):
            reason = reasons.DIVERGED_MAX_IT
        is_astray = is_idle or reason == reasons.DIVERGED_DTOL
        if reason < 0 and point.appeal is not None and point.appeal(is_astray):
            return self._test_next_point()
        return reason

    def _test_next_point(self) -> int:
        """In the same iteration."""
        self._set_norms(*(norms := self._step(self._iteration)))
        return self._test(*norms)

    def _refuse_runaway(self, point: Point, size: float) -> None:
        system = self._system
        if size > SUSPICIOUS_GROWTH * self._scale:
            if point.norm > SUSPICIOUS_RISE * self._last_gain[1]:
                raise Breakdown(Failure.RUNAWAY, "x has blown up, and the residual has risen")
            if vanishes_further_out(system, point, system.unpublished()):
                raise Breakdown(Failure.RUNAWAY, "x has blown up, and the residual vanishes there")
            system.publish(point)


def _failing(breakdown: Breakdown) -> Iterates:
    yield from ()
    raise breakdown
