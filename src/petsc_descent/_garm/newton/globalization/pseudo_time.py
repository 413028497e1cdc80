"""Pseudo-transient continuation: implicit Euler steps along D du/dt = −f(u), from the first guess.

    (J + σD) d = f

The shift σ is the inverse of the time step, and follows the linearization error.
"""

from __future__ import annotations

import math

import numpy as np

from ...._system import Breakdown, Failure
from ...weights import Array
from ..forcing import TRUSTED_FALL
from ..newton_steps import NewtonSteps
from ..parts import Part, Shared
from ..path import Known
from .mass import Mass
from .step_length import ROUGH_SOLVE

#: Far below the diagonal, so the first step smooths over about ten cells. No power of 2 or 10
#: takes it to 1, which would cancel a negative diagonal.
_FIRST_SHIFT = 9e-3
#: Above this a step is explicit, and only a diagonal that is far too small can need more. The
#: error is then taken for a polynomial of degree 4 at most, and the next diagonal is trusted anew.
_EXPLICIT = 100.0
#: The error to aim at, as a share of the step. One above 1 refuses the step.
_AIM = 0.5
#: σ falls by this factor after every step, so that the steps become Newton's.
_SAFETY = 0.7
#: The factors by which σ changes in one trial: at most, and at least or after a refusal.
_MOST_CHANGE, _LEAST_CHANGE = 10.0, 2.0
#: Its factor where a trial gives no error to go by, and by which the shift of single rows falls.
_BLIND_CHANGE = 4.0
#: An error this large comes from exponentials, in the rows that have this share of the step.
_EXPLOSIVE, _CULPRIT = 30.0, 0.01
#: The error of a residual that is not finite.
_OVERFLOW = 1e300
#: The trials of a step that may raise the shift of single rows.
_LOCAL_TRIALS = 8
#: A linear solve that fails may be dear, so only this many are allowed.
_FAILED_SOLVES = 4
#: A shift of a diagonal this small leaves what PETSc takes for a zero pivot.
_ZERO_PIVOT = 1e-13
#: The tolerance of a step's linear solve.
_LINEAR_FALL = 1e-3


class PseudoTime(Part):
    """`budget` is the number of trial points, and each halving of the least ‖f‖ grants it anew."""

    def __init__(self, shared: Shared, newtons: NewtonSteps, budget: int) -> None:
        super().__init__(shared)
        self._newtons, self._budget, self._trials_left = newtons, budget, budget
        self._mass = Mass(shared.system, shared.jacobian, shared.memory.probes)
        self._shift, self._most_fall = _FIRST_SHIFT, _MOST_CHANGE
        self._row_shifts = np.zeros(shared.path.first.u.getLocalSize())
        self._lowest = self._highest_speed = shared.path.first.norm
        self._failed_solves, self._correction = 0, shared.system.vector()
        #: ‖σDd‖ of the last step: the residual without the linearization error.
        self.speed = shared.path.first.norm
        #: Whether it is so close to a root that Newton's steps can end the solve.
        self.has_arrived = False

    def step(self) -> None:
        """On a new Jacobian. It raises `Breakdown` where it can go no further."""
        system, path = self._system, self._path
        self._newtons.spend_jacobian(is_for_shift=True)
        self._mass.update()
        refusals = 0
        while (error := self._try()) >= 1:
            if refusals >= _LOCAL_TRIALS or not self._shifts_rows(error):
                self._shift *= self._rise(error)
            refusals += 1
        self.speed = self._norm(self._shifts() * path.step.array_r)
        length, size = system.norm(path.step), system.norm(path.new.u)
        system.counts.update(("steps", "pseudo-time steps"))
        path.advance(max(length, size), [], Known.NOTHING)  # so short a step is not the error
        growth = min(_LEAST_CHANGE * self._most_fall, _MOST_CHANGE)
        self._most_fall = _LEAST_CHANGE if refusals else growth
        self._shift *= max(min(error, _AIM) / _AIM * _SAFETY, 1 / self._most_fall)
        self._shift = min(self._shift, _EXPLICIT)
        self._row_shifts = self._row_shifts / _BLIND_CHANGE
        self._review(is_short=length <= system.tolerances.stol * size)

    def _rise(self, error: float) -> float:
        """Of σ, after a refusal."""
        if error == math.inf:
            return _BLIND_CHANGE
        most = max(error**0.25, _MOST_CHANGE) if self._shift > _EXPLICIT else _MOST_CHANGE
        return min(max(error / _AIM, _LEAST_CHANGE), most)

    def _review(self, is_short: bool) -> None:
        norm = self._path.now.norm
        if norm < self._lowest / 2:
            self._lowest, self._trials_left = norm, self._budget
        self._highest_speed = max(self._highest_speed, self.speed)
        target = self._system.tolerances.target(self._path.first.norm)
        self.has_arrived = is_short or norm <= max(TRUSTED_FALL * self._highest_speed, target)

    def _shifts(self) -> Array:
        return self._mass.signs * self._mass.sizes * (self._shift + self._row_shifts)

    def _try(self) -> float:
        """Put a step in `new`, and its linearization error in `rest`. Gives the share of the step
        that this error would add to it, and infinity for a step that is of no use.
        """
        system, jacobian, path = self._system, self._jacobian, self._path
        now, new, step, rest = path.now, path.new, path.step, path.rest
        self._trials_left -= 1
        if self._trials_left < 0 or system.residuals_left() <= 0:
            raise Breakdown(Failure.STALLED, "the flow in pseudo-time does not settle")
        system.follow_newton(False)
        self._revisit()
        has_mass = self._mass.sizes > 0
        # A constraint is approached at the rate of a fixed value, so that σ shortens every step.
        np.multiply(now.f.array_r, np.where(has_mass, 1, 1 / (1 + self._shift)), out=rest.array)
        if not self._linear.solve_shifted(self._shifts(), rest, step, _LINEAR_FALL, is_new=True):
            return self._after_failed_solve()
        work = (self._mass.signs * has_mass * now.f.array_r.conj() * step.array_r).real.sum()
        if system.sum_over_ranks(work) < 0 and self._shift < 1:
            return math.inf  # against the flow: the step is too long for a mode that grows
        jacobian.limit(now.u, step, new.u)
        step.waxpy(-1, new.u, now.u)
        jacobian.multiply(step, rest)
        system.evaluate(new)
        new.norm = system.norm(new.f)
        rest.maxpy([1, -1], [new.raw, now.raw])
        if new.norm == math.inf:
            return _OVERFLOW
        self._revisit()
        if not self._linear.solve_shifted(self._shifts(), rest, self._correction, ROUGH_SOLVE):
            return self._after_failed_solve()
        return self._share_of_correction()

    def _share_of_correction(self) -> float:
        step = self._path.step.array_r
        weights = np.sqrt(self._mass.sizes) if self._weighed(step) else 1.0
        step, correction = weights * step, weights * self._correction.array_r
        wrong, whole = self._norm(correction), self._norm(step)
        # A step that only lags behind a runaway is safe, and shows the sooner where that ends.
        along = self._system.sum_over_ranks(np.vdot(step, correction).real)
        if along > wrong * whole / 2 and self.speed > self._path.first.norm:
            wrong /= _MOST_CHANGE
        return min(wrong / whole, _OVERFLOW) if whole else 0.0

    def _revisit(self) -> None:
        self._jacobian.prepare_retry(self._path.now)
        self._jacobian.follow(self._path.now)

    def _after_failed_solve(self) -> float:
        self._failed_solves += 1
        if self._failed_solves >= _FAILED_SOLVES:
            raise Breakdown(Failure.LINEAR_SOLVE, "the shifted linear solves do not converge")
        sizes = self._mass.sizes
        if self._system.on_any_rank(bool(((sizes > 0) & (sizes <= _ZERO_PIVOT)).any())):
            self._mass.start_again(negligible=_ZERO_PIVOT)
        return math.inf

    def _shifts_rows(self, error: float) -> bool:
        """Hold back only the rows that have exploded, so that the others can go on."""
        if not _EXPLOSIVE < error < math.inf:
            return False
        path, errors = self._path, abs(self._path.rest.array_r)
        bound = _CULPRIT * self._weighed(path.step.array_r) * np.sqrt(self._mass.sizes)
        rows = ~(errors <= np.maximum(bound, abs(path.now.f.array_r))) & (self._mass.sizes > 0)
        self._row_shifts[rows] = _MOST_CHANGE * np.maximum(self._row_shifts[rows], self._shift)
        return self._system.on_any_rank(bool(rows.any()))

    def _weighed(self, step: Array) -> float:
        return self._norm(np.sqrt(self._mass.sizes) * step)

    def _norm(self, entries: Array) -> float:
        square = self._system.sum_over_ranks(float(np.vdot(entries, entries).real))
        return math.sqrt(square) if square < math.inf else math.inf
