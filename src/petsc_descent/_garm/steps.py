"""GARM with its coefficients chosen each step. docs/garm.md explains the design.

Throughout, g = M⁻¹f is the preconditioned residual, and a "size" is the norm of one.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from .._compat import PETSc
from .._methods.base import Iterates
from .._methods.krylov import Derivative
from .._methods.spectrum import dominant_eigenvalue, fill_with_noise, largest, ritz_values
from .._system import Breakdown, Failure, Point, System, require_finite
from .rescue import newton_step
from .schedule import PERIOD, Schedule, chebyshev_steps
from .window import Window

_MOST_FRUITLESS_RESCUES = 40


class Run:
    def __init__(self, system: System, depth: int, alpha: float | None) -> None:
        self._system, self._depth, self._given_alpha = system, depth, alpha
        self._now, self._new = system.start(), system.point()
        self._window = Window(system, depth)
        self._size = self._best_size = self._lowest_norm = math.inf
        self._eigenvalue = 1.0
        self._patience = 3 * PERIOD
        self._pc_gain = 0.0

    def iterates(self) -> Iterates:
        system = self._system
        system.measure(self._now)
        yield self._now
        self._best_u = system.vector()
        self._start_afresh()
        fruitless = 0
        while True:
            size_before = self._best_size
            yield from self._accelerate()
            system.counts["restarts"] += 1
            self._return_to_best()
            if self._preconditioner_hides_residual() and system.drop_preconditioner():
                self._start_afresh()
                continue
            gained = self._size < 0.5 * size_before
            if self._size < 0.99 * size_before and self._rebuild_preconditioner():
                continue
            while not gained:
                lowest = self._lowest_norm
                # Now and then a leap, each lower than the last so that none is repeated.
                leap = 1e3 * self._best_size / 2 ** (fruitless // 6) if fruitless % 6 == 5 else 0
                gained = yield from self._rescue(leap)
                fruitless = 0 if self._lowest_norm < 0.99 * lowest else fruitless + 1
                if fruitless > _MOST_FRUITLESS_RESCUES:
                    self._return_to_best()
                    yield self._now
                    raise Breakdown(
                        Failure.STALLED,
                        "the residual has stopped falling: this is the level of rounding or a "
                        "local minimum; try a looser tolerance or another initial guess",
                    )

    def _start_afresh(self) -> None:
        """Measure the current point with the current M, and make it the best."""
        self._pc_version = self._system.counts["Jacobians"]
        self._size = self._system.norm(self._system.direction(self._now))
        self._require_usable(self._now, self._size)
        self._first_size, self._first_norm = self._size, self._now.norm
        self._best_size = math.inf
        self._note_best()

    def _require_usable(self, point: Point, size: float) -> None:
        if size == 0 and point is self._now:
            raise Breakdown(Failure.STALLED, "the preconditioned residual gives no direction")
        if size == math.inf and self._system.linear:
            raise Breakdown(Failure.NOT_FINITE, "the operator or preconditioner gave NaN")
        if size == math.inf and point.norm < math.inf and self._system.preconditioned:
            raise Breakdown(Failure.PRECONDITIONER, "the preconditioner gave NaN or infinity")

    def _note_best(self) -> None:
        self._lowest_norm = min(self._lowest_norm, self._now.norm)
        if self._size < self._best_size:
            self._best_size = self._size
            self._now.u.copy(self._best_u)

    def _return_to_best(self) -> None:
        if self._size > self._best_size:
            self._best_u.copy(self._now.u)
            self._system.evaluate(self._now)
            self._system.measure(self._now)
            self._size = self._best_size

    def _accept(self, size: float) -> None:
        self._now, self._new, self._size = self._new, self._now, size
        self._note_best()

    def _accelerate(self) -> Iterates:
        """Cycles of extrapolation and relaxation, until they overshoot or stagnate."""
        system = self._system
        self._begin()
        schedule = Schedule(self._depth)
        cycle = last_gain = 0
        estimate = at_review = at_last_gain = math.inf
        while cycle - last_gain < self._patience:
            weights, fall = self._window.fit()
            last, estimate = estimate, math.sqrt(max(self._size * self._size - fall, 0))
            expected = estimate
            if schedule.degree == 1 and 0.999 * last < estimate < last / 0.999:
                # The best point has not moved, and a step from it would repeat the last one.
                weights[:], expected = 0, self._size
            # After a very good fit, the next residual shows the nonlinearity and not the step.
            calibrating = cycle < 3 and expected > 0.03 * self._size
            if not (yield from self._cycle(weights, expected, schedule, calibrating)):
                known, degree = self._eigenvalue, schedule.degree
                self._estimate_spectrum(schedule)
                if abs(self._eigenvalue) < 1.05 * abs(known):  # the step's scale was not at fault
                    if degree == 1:
                        return
                    schedule.hold_at_one(periods=3)

            cycle += 1
            if self._best_size < 0.99 * at_last_gain:
                last_gain, at_last_gain = cycle, self._best_size
            if cycle % PERIOD == 1:
                self._review(schedule, estimate / at_review, is_first=cycle == 1)
                at_review = estimate or math.inf
            if system.counts["Jacobians"] != self._pc_version:  # here, or by the lag options
                self._start_afresh()
                self._window.clear()
                schedule.hold_at_one(periods=1)
                estimate = at_review = at_last_gain = math.inf
        self._patience += PERIOD

    def _review(self, schedule: Schedule, reduction: float, is_first: bool) -> None:
        system = self._system
        if system.can_rebuild and self._preconditioner_is_stale(reduction):
            system.rebuild_preconditioner(self._now)
            self._pc_gain = self._gain_of_preconditioner()
        elif is_first:
            return
        elif (
            schedule.degree > 1 and reduction > 0.5 and not system.linear and self._misfit() > 0.02
        ):
            self._window.clear()  # its secants no longer describe the function here
            self._estimate_spectrum(schedule)
        elif schedule.review(reduction):
            self._estimate_spectrum(schedule)
        system.findings["relaxation steps a cycle"] = schedule.degree

    def _misfit(self) -> float:
        """How far the window's estimate of a residual is from the truth, relative to its size."""
        system, (estimate, _) = self._system, self._window.lend(1)
        self._now.u.copy(self._new.u)
        system.direction(self._now).copy(estimate)
        self._window.extrapolate(self._window.fit()[0], self._new.u, estimate)
        size = system.norm(estimate)
        system.evaluate(self._new)
        estimate.axpy(-1, system.direction(self._new, checked=False))
        return system.norm(estimate) / size if size else 0.0

    def _spare(self, slots: int) -> list[PETSc.Vec]:
        new = self._new
        return [new.u, new.f, *self._window.lend(slots), *([new.z] if new.z else [])]

    def _estimate_spectrum(self, schedule: Schedule) -> None:
        values = ritz_values(self._system, self._now, lent=self._spare(4))
        self._eigenvalue = largest(values) or self._eigenvalue
        schedule.take_note(values)

    def _begin(self) -> None:
        """One product along the residual gives the step's scale and sign, and the first pair."""
        system, now = self._system, self._now
        self._window.clear()
        self._require_usable(now, self._size)
        if system.nonlinear_preconditioner or not system.monitored:
            self._eigenvalue = 1.5 * dominant_eigenvalue(system, now)
            return
        g, (step, change) = system.direction(now), self._window.lend(1)
        g.copy(step)
        step.scale(1 / self._size)
        # A long difference, whose rounding error would not hold back a nearly linear problem.
        derivative = Derivative(system, now, iter((self._new.u, self._new.f)), relative_step=1e-4)
        increment = derivative(step, change)
        square, slope = system.dots((change, change), (step, change))
        require_finite(square)
        if square.real > 0:
            length = math.sqrt(square.real)
            self._eigenvalue = math.copysign(length / increment, slope.real * increment)
            step.scale(increment / length * self._size)
            change.scale(self._size / length)
            self._window.append(self._size**2, g)

    def _cycle(
        self, weights: np.ndarray, expected: float, schedule: Schedule, calibrating: bool
    ) -> Generator[Point, bool | None, bool]:
        """Equation (36): extrapolate, then relax. False where the result had to be refused."""
        system, now, new, degree = self._system, self._now, self._new, schedule.degree
        g = system.direction(now)
        now.u.copy(new.u)
        residual = g.copy(new.f)
        self._window.extrapolate(weights, new.u, residual)
        step, change = self._window.lend(1)
        alpha = self._given_alpha or 1.5 / self._eigenvalue
        system.findings["estimated alpha"] = 1.5 / self._eigenvalue
        steps = chebyshev_steps(degree, self._eigenvalue) if degree > 1 else [(0.0, alpha)]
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
            self._require_usable(new, size)
            if size > 300 * self._best_size or (size > 10 * self._size and not system.linear):
                yield now
                return False
            if index == 1:  # the fit alone may promise too much
                before_relaxing = max(size, expected) or math.inf
            if index < degree:
                yield new

        if calibrating and products[2] and not system.nonlinear_preconditioner:
            # gain = ‖g₊ − ĝ‖/‖ĝ‖, where the step was −αĝ.
            gain = math.sqrt(abs(alpha * (alpha * square + 2 * products[1]) / products[2] + 1))
            if gain > abs(alpha * self._eigenvalue):
                self._eigenvalue = math.copysign(gain / alpha, self._eigenvalue)
        new.u.copy(step)
        step.axpy(-1, now.u)
        if size > 4 * expected and not system.linear:
            # The old pairs were wrong. With all of them kept, the fit could explain this error
            # by a step of zero, and stall.
            self._window.drop_oldest()
        self._window.append(products[0], residual)
        self._accept(size)
        yield new
        self._require_usable(new, size)
        schedule.note_growth(size / before_relaxing)
        return True

    def _gain_of_preconditioner(self) -> float:
        """‖M⁻¹Jv‖ for a fixed v, which drifts as J moves away from the one that M came from."""
        system, spare = self._system, iter(self._spare(1))
        derivative, noise, product = Derivative(system, self._now, spare), next(spare), next(spare)
        fill_with_noise(noise)
        noise.scale(1 / system.norm(noise))
        increment = derivative(noise, product)
        return system.norm(product) / abs(increment)

    def _preconditioner_is_stale(self, reduction: float) -> bool:
        """Only slow progress pays for a rebuild, and only if the Jacobian has changed."""
        if not self._pc_gain:
            self._pc_gain = self._gain_of_preconditioner()
            return False
        return reduction > 1e-2 and not 0.8 < self._gain_of_preconditioner() / self._pc_gain < 1.25

    def _preconditioner_hides_residual(self) -> bool:
        """g has vanished and f has not, as when an inner Krylov solve stagnates."""
        return self._size < 1e-9 * self._first_size and self._now.norm > 1e-3 * self._first_norm

    def _rebuild_preconditioner(self) -> bool:
        if rebuilt := self._system.rebuild_preconditioner(self._now):
            self._start_afresh()
            self._pc_gain = 0.0
        return rebuilt

    def _rescue(self, leap: float) -> Generator[Point, bool | None, bool]:
        """One Newton step. True where the problem now looks tame enough to accelerate again."""
        self._system.counts["Newton rescues"] += 1
        self._window.clear()
        before = self._size
        length, size = yield from newton_step(
            self._system, self._now, self._new, self._window.lend(10**9), leap
        )
        if length:
            self._accept(size)
        yield self._now
        if 0 < length < 1 or size < 0.5 * before:
            self._rebuild_preconditioner()
        return length == 1 and size < 0.99 * before
