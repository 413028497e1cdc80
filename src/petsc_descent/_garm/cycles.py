"""Equation (36) with its coefficients chosen each cycle.

until the steps overshoot or stagnate:
    v = the combination of the window's iterates with the least ‖g‖, where g = M⁻¹f
    u = v after one relaxation step, or several of Chebyshev's
    put the new differences in the window
    now and then, review the preconditioner and the number of steps
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from .._methods.base import Iterates
from .._petsc import PETSc
from .._system import Point, System
from . import constants as c
from .drift import Drift
from .scale import Scale
from .schedule import Schedule, chebyshev_steps
from .track import Track
from .window import Window


class Cycles:
    def __init__(self, system: System, track: Track, depth: int, alpha: float | None) -> None:
        self._system, self._track, self._depth, self._given_alpha = system, track, depth, alpha
        self.window, self.drift, self._scale = Window(system, depth), Drift(system), Scale(system)

    def run(self) -> Iterates:
        track, window = self._track, self.window
        window.clear()
        track.require_usable(track.now, track.size)
        self._scale.begin(track.now, track.size, track.new, window)
        self._schedule = schedule = Schedule(self._depth)
        cycle = last_gain = 0
        estimate = at_review = at_last_gain = math.inf
        while cycle - last_gain < c.PATIENCE:
            weights, fall = window.fit()
            last, estimate = estimate, math.sqrt(max(track.size * track.size - fall, 0))
            expected = estimate
            if schedule.degree == 1 and c.UNMOVED * last < estimate < last / c.UNMOVED:
                # The best point has not moved, and a step from it would repeat the last one.
                weights[:], expected = 0, track.size
            # After a very good fit, the next residual shows the nonlinearity and not the step.
            calibrating = cycle < c.CALIBRATING_CYCLES and expected > c.VERY_GOOD_FIT * track.size
            taken = yield from self._cycle(weights, expected, calibrating)
            if not taken and not self._mend_overshoot():
                return
            cycle += 1
            if track.best_size < c.GAIN * at_last_gain:
                last_gain, at_last_gain = cycle, track.best_size
            if cycle % c.PERIOD == 1:
                self._review(estimate / at_review, is_first=cycle == 1)
                at_review = estimate or math.inf
            if track.pc_has_changed:  # by the review, or by the lag options
                track.start_afresh()
                window.clear()
                schedule.hold_at_one(periods=1)
                estimate = at_review = at_last_gain = math.inf

    def _cycle(
        self, weights: np.ndarray, expected: float, calibrating: bool
    ) -> Generator[Point, bool | None, bool]:
        """Extrapolate, then relax. False where the result had to be refused."""
        system, track, window = self._system, self._track, self.window
        now, new, degree = track.now, track.new, self._schedule.degree
        g = system.direction(now)
        now.u.copy(new.u)
        residual = g.copy(new.f)
        window.extrapolate(weights, new.u, residual)
        step, change = window.lend(1)
        system.findings["estimated alpha"] = alpha = self._scale.alpha
        alpha = self._given_alpha or alpha
        steps = chebyshev_steps(degree, self._scale.eigenvalue) if degree > 1 else [(0.0, alpha)]
        for index, (beta, alpha) in enumerate(steps, 1):
            if beta:
                step.scale(beta)
                step.axpy(-alpha, residual)
            else:
                residual.copy(step)
                step.scale(-alpha)
            new.u.axpy(1, step)
            system.evaluate(new)
            residual = system.direction(new, checked=False)
            pairs = [(residual, residual)]
            if index == degree:
                residual.copy(change)
                change.axpy(-1, g)
                pairs += [(change, change), *[(step, residual), (step, step)] * calibrating]
            square, *products = (p.real for p in system.measure(new, *pairs))
            size = math.sqrt(square) if square == square else math.inf
            track.require_usable(new, size)
            if track.is_overshoot(size):
                yield now
                return False
            if index == 1:  # the fit alone may promise too much
                before_relaxing = max(size, expected) or math.inf
            if index < degree:
                yield new

        if calibrating:
            self._scale.calibrate(alpha, square, *products[1:])
        new.u.copy(step)
        step.axpy(-1, now.u)
        if size > c.BROKEN_PROMISE * expected and not system.linear:
            # The old pairs were wrong. With all of them kept, the fit could explain this error
            # by a step of zero, and stall.
            window.drop_oldest()
        window.append(products[0], residual)
        track.accept(size)
        yield new
        track.require_usable(new, size)
        self._schedule.note_growth(size / before_relaxing)
        return True

    def _mend_overshoot(self) -> bool:
        """By a larger L, or else by leaving out Chebyshev's steps. False if neither is to blame."""
        known, degree = self._scale.eigenvalue, self._schedule.degree
        self._estimate_spectrum()
        if abs(self._scale.eigenvalue) >= c.LARGER_EIGENVALUE * abs(known):
            return True
        self._schedule.hold_at_one(c.PERIODS_AFTER_OVERSHOOT)
        return degree > 1

    def _review(self, reduction: float, is_first: bool) -> None:
        system, schedule = self._system, self._schedule
        if system.can_rebuild and self._pc_is_stale(reduction):
            system.rebuild_preconditioner(self._track.now)
            self.drift.watch(self._track.now, self._spare(1))
        elif is_first:
            return
        elif schedule.review(reduction):
            self._estimate_spectrum()
        system.findings["relaxation steps a cycle"] = schedule.degree

    def _pc_is_stale(self, reduction: float) -> bool:
        """Only slow progress pays for a rebuild, and only if the Jacobian has changed."""
        if not self.drift.is_watching:
            self.drift.watch(self._track.now, self._spare(1))
            return False
        return reduction > c.FAST_PERIOD and self.drift.is_large(self._track.now, self._spare(1))

    def _spare(self, slots: int) -> list[PETSc.Vec]:
        new = self._track.new
        return [new.u, new.f, *self.window.lend(slots), *([new.z] if new.z else [])]

    def _estimate_spectrum(self) -> None:
        lent = self._spare(c.SLOTS_FOR_ARNOLDI)
        self._schedule.take_note(self._scale.estimate(self._track.now, lent))
