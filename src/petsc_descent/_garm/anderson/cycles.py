"""Equation (36) with its coefficients chosen each cycle.

until the steps overshoot or stall:
    v = the combination of the window's iterates with the least ‖g‖, where g = M⁻¹f
    u = v after one relaxation step, or several of Chebyshev's
    put the new differences in the window
    now and then, review the length and number of the steps
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ..._linalg.eigenvalues import ARNOLDI_STEPS
from ..._methods.base import Iterates
from ..._petsc import PETSc
from ..._system import Pair, Point, System
from .chebyshev import TOP_MARGIN, Schedule, chebyshev_steps
from .fixed_values import meet_fixed_values
from .progress import GOOD_GAIN, PERIOD, SCATTER, Progress
from .spectrum import Probe, Scale
from .track import Track
from .window import Window

#: The first cycles' steps are read for a larger L than the first product showed, as a smooth first
#: residual needs.
CALIBRATING_CYCLES = 3
#: Two fits in a row that agree this closely have found the same point. `ex19` would stall there.
UNMOVED = 0.999
#: A relaxation at most doubles g, so a residual this far above the fit's shows wrong pairs, as in
#: the eikonal and H-equations.
BROKEN_PROMISE = 4

#: Its result is False where the new point had to be refused.
Cycle = Generator[Point, bool | None, bool]


class Cycles:
    def __init__(self, system: System, track: Track, depth: int, alpha: float | None) -> None:
        self._system, self._track, self._depth, self._given_alpha = system, track, depth, alpha
        self.window = Window(system, depth)
        self._scale = Scale(system)
        self._may_have_fixed_values = not (system.linear or system.preconditioned or alpha)

    def run(self, patience: int = 0) -> Iterates:
        """`patience` is for a start on a plateau: the least number of steps to wait for a gain."""
        track, window = self._track, self.window
        yield from self._begin()
        self._schedule = schedule = Schedule(self._depth)
        progress, estimate = Progress(patience), math.inf
        while not progress.has_stalled:
            if (degree := schedule.degree) > 1:
                window.truncate()
            weights, fall = window.fit()
            last, estimate = estimate, math.sqrt(max(track.size * track.size - fall, 0))
            expected = estimate
            is_unmoved = UNMOVED * last < estimate < last / UNMOVED
            if degree == 1 and is_unmoved and not window.is_untruncated:
                # A step from the same best point would repeat the last one. While no pair is
                # forgotten, the least move gives a new direction, as in GMRES on a plateau.
                weights[:], expected = 0, track.size
            if degree > 1:
                taken = yield from self._chebyshev_cycle(weights, expected)
            else:
                taken = yield from self._single_step(weights, expected, progress.cycles)
            if not taken and not self._mend_overshoot():
                return
            track.require_usable(track.now, track.size)
            rise = track.size / expected if taken and expected else 1.0
            progress.note(degree, min(track.best_size, estimate or math.inf), rise)
            if progress.cycles % PERIOD == 1:
                reduction, rise = progress.end_period(estimate)
                if progress.cycles > 1:
                    self._review(reduction, rise)
            if track.pc_has_changed:  # by the lag options
                track.start_afresh()
                window.clear()
                schedule.hold_at_one(windows=0)
                progress.forget_sizes()
                estimate = math.inf

    def _begin(self) -> Iterates:
        probe = self._probe()
        may_have, self._may_have_fixed_values = self._may_have_fixed_values, False
        if may_have and probe and meet_fixed_values(self._system, self._track, *probe):
            self._system.counts["steps to fixed values"] += 1
            yield self._track.now
            self._track.start_afresh()
            self._probe()

    def _probe(self) -> Probe | None:
        track = self._track
        self.window.clear()
        track.require_usable(track.now, track.size)
        return self._scale.begin(track.now, track.size, track.new, self.window)

    def _single_step(self, weights: np.ndarray, expected: float, cycle: int) -> Cycle:
        system, track, window = self._system, self._track, self.window
        now, new, g = track.now, track.new, system.direction(track.now)
        system.findings["estimated alpha"] = alpha = self._scale.alpha
        alpha = self._given_alpha or alpha
        window.relax(weights, alpha, now.u, g, new.u)
        estimate = None
        # After a good fit, the next residual shows the nonlinearity and not the step.
        if cycle < CALIBRATING_CYCLES and expected > GOOD_GAIN * track.size:
            estimate = self._lend_estimate(weights)
        if (sizes := self._measure(window.next_change())) is None:
            yield now
            return False
        if estimate is not None:
            self._scale.calibrate(alpha, estimate, system.direction(new))
        self._take(*sizes, expected)
        yield new
        return True

    def _chebyshev_cycle(self, weights: np.ndarray, expected: float) -> Cycle:
        system, track, window = self._system, self._track, self.window
        now, new = track.now, track.new
        (_, alpha), *later = chebyshev_steps(self._schedule.degree, self._scale.top)
        window.relax(weights, alpha, now.u, system.direction(now), new.u)
        momentum = self._lend_estimate(weights)
        momentum.scale(-alpha)
        sizes = self._measure(None)
        before = max(sizes[0] if sizes else 0, expected)  # the fit alone may promise too much
        for index, (beta, alpha) in enumerate(later, 1):
            if sizes is None:
                break
            yield new
            momentum.axpby(-alpha, beta, system.direction(new))
            new.u.axpy(1, momentum)
            sizes = self._measure(window.next_change() if index == len(later) else None)
        if sizes is None:
            yield now
            return False
        self._take(*sizes, expected)
        yield new
        if self._schedule.note_growth(track.size / (before or math.inf)):
            system.counts["retreats from Chebyshev steps"] += 1
            system.findings["relaxation steps a cycle"] = self._schedule.degree
        return True

    def _lend_estimate(self, weights: np.ndarray) -> PETSc.Vec:
        """ĝ, in a vector that is free until the step is taken."""
        track, window = self._track, self.window
        window.estimate(weights, self._system.direction(track.now), track.new.f)
        return track.new.f.copy(window.lend(1)[0])

    def _measure(self, change: PETSc.Vec | None) -> tuple[float, float] | None:
        """‖g‖ at the new point, and ‖Δg‖² if there is a vector for Δg. None for an overshoot."""
        system, track, new = self._system, self._track, self._track.new
        system.evaluate(new)
        g = system.direction(new, checked=False)
        pairs: list[Pair] = [(g, g)]
        if change is not None:
            change.waxpy(-1, system.direction(track.now), g)
            pairs.append((change, change))
        products = system.measure(new, *pairs)
        square = products[0].real
        size = math.sqrt(square) if square == square else math.inf
        track.require_usable(new, size)
        return None if track.is_overshoot(size) else (size, products[-1].real)

    def _take(self, size: float, change_square: float, expected: float) -> None:
        system, track, window = self._system, self._track, self.window
        if size > BROKEN_PROMISE * expected and not system.linear:
            # The old pairs were wrong. With all of them kept, the fit could explain this error
            # by a step of zero, and stall.
            window.drop_oldest()
        window.append(change_square, system.direction(track.new), track.now.u, track.new.u)
        track.accept(size)

    def _mend_overshoot(self) -> bool:
        """By a larger L, or else by leaving out Chebyshev's steps. False if neither is to blame."""
        scale, degree = self._scale, self._schedule.degree
        known = scale.top if degree > 1 else scale.eigenvalue
        self._estimate_spectrum()
        scale.eigenvalue = scale.top
        if abs(scale.top) >= TOP_MARGIN * abs(known):
            return True
        self._schedule.put_off()
        return degree > 1

    def _review(self, reduction: float, rise: float) -> None:
        system, schedule = self._system, self._schedule
        if rise > SCATTER and schedule.degree == 1 and not self._given_alpha:
            system.counts["new step lengths"] += 1
            self._scale.sample(self._track.now, self._spare(1))
        if schedule.review(reduction):
            self._estimate_spectrum()
        system.findings["relaxation steps a cycle"] = schedule.degree

    def _spare(self, slots: int) -> list[PETSc.Vec]:
        new = self._track.new
        return [new.u, new.f, *self.window.lend(slots), *([new.z] if new.z else [])]

    def _estimate_spectrum(self) -> None:
        lent = self._spare(ARNOLDI_STEPS // 2 + 1)  # with the spare point, all that it needs
        self._schedule.take_note(self._scale.estimate(self._track.now, lent))
