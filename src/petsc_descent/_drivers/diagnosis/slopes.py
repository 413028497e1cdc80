"""What f does along Newton's step d, beside what the Jacobian promises.

All is read from the departure g(t) = f(u − td) − f(u) + tJd, for a small t.

    g is                                          so
    linear in t, and in the direction             the Jacobian is wrong
    even, and of second order or higher           f is curved, and may turn back before it is zero
    neither, and as large as the promised gain    f has a kink, a jump or noise

The step carries each unknown's unit, and leaves fixed values alone, whose columns programs often
omit. The size of u enters only as the level of rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._garm.newton.linear import LinearModel, Request
from ..._garm.newton.reuse import PCAccount
from ..._garm.newton.singularity import sizes_of_terms
from ..._garm.weights import Array
from ..._jacobian import Jacobian
from ..._linalg.eigenvalues import fill_with_noise
from ..._methods.rounding import last_digits
from ..._petsc import PETSc, calls
from ..._system import Point, System
from .rows import highest_row

#: The change of f that a probe aims at: this share of f, or this many times its rounding.
_CHANGE, _ABOVE_ROUNDING = 1e-4, 1e5
#: How often t is shortened, where f departs by far more than that.
_SHORTENINGS, _FAR_MORE = 4, 30.0
#: The second probe is this much shorter. Second order then leaves 1/64, and a kink 1/8.
_SHORTER, _BETWEEN_ORDERS = 8.0, 30.0
#: Slopes agree if they differ by this share of themselves, and of their departure.
_AGREEMENT = 0.1
#: A Jacobian is wrong if it misses this share of a row's terms, or of the norm of Jd.
_WRONG = 0.05
#: It is not blamed for so small a share of a row's terms, which one made of differences misses.
_NEGLIGIBLE = 1e-6
#: A limiter may by chance have the same slope at one point nearby. So the Jacobian is blamed only
#: if this share of its suspect rows is as wrong at so many.
_STILL_WRONG, _NEIGHBOURS = 0.75, 3
#: f turns back if the best point along the step gains less than this share of it.
_NO_GAIN = 0.01
#: The fall asked of a linear solve, and GCR's directions for it.
_LINEAR_FALL, _DEPTH = 1e-4, 19


class Slopes:
    """J and M must be those of this point. It takes 3 to 10 residuals in most cases."""

    def __init__(self, system: System, jacobian: Jacobian, at: Point) -> None:
        self._system, self._jacobian, self._at = system, jacobian, at
        self._trial, self._spare = system.point(), system.vector()
        self._step = system.vector()
        self._is_newtons = self._solve(at.f.array_r, self._step)
        if system.bounds is not None:  # those on a bound cannot go both ways
            u, bounds = at.u.array_r.real, system.bounds
            has_room = np.minimum(u - bounds.lower, bounds.upper - u) > bounds.tolerance
            self._is_newtons &= not system.on_any_rank(bool(self._step.array_r[~has_room].any()))
            self._step.array[~has_room] = 0
        terms = sizes_of_terms(system, jacobian, at.u.array_r) + abs(at.f.array_r)
        self._rounding = last_digits() * terms
        #: False where there is no step, or f has no finite values along it.
        self.are_known = 0 < system.norm(self._step) < math.inf and self._measure()

    def _measure(self) -> bool:
        step = self._step
        self._jacobian.multiply(step, self._spare)
        self._promise = self._spare.array_r.copy()
        if not (gain := self._norm(self._promise)):
            return False
        wanted = max(calls.scaled(_CHANGE) * gain, _ABOVE_ROUNDING * self._norm(self._rounding))
        self._t = wanted / gain
        for left in range(_SHORTENINGS, -1, -1):
            self._ahead = self._departure(self._t)
            size = self._norm(self._ahead)
            if size <= _FAR_MORE * wanted or not left:
                self._near = self._departure(self._t / _SHORTER)
                size = max(size, self._norm(self._near))
            self._is_resolved = size <= _FAR_MORE * wanted
            if self._is_resolved or not left:
                break
            # So large a change says nothing of the order, since f may be bounded.
            self._t *= _CHANGE if size > _AGREEMENT * gain else math.sqrt(wanted / size)
        if size == math.inf:
            return False
        self._behind = self._departure(-self._t)
        return True

    def wrong_row(self) -> int | None:
        """The row where the Jacobian is most in error, for the size of its terms."""
        t, error = self._t, abs(self._ahead)
        terms = t * sizes_of_terms(self._system, self._jacobian, self._step.array_r)
        change = abs(self._ahead - t * self._promise)
        doubt = _AGREEMENT * np.minimum(error, change) - _SHORTER * self._rounding
        is_wrong = (
            (abs(self._ahead + self._behind) < doubt)
            & (abs(self._ahead - _SHORTER * self._near) < doubt)
            & (error > calls.scaled(_NEGLIGIBLE) * terms)
        )
        matters = self._norm(np.where(is_wrong, error, 0)) > _WRONG * t * self._norm(self._promise)
        is_wrong &= matters or error > _WRONG * terms
        if not self._system.on_any_rank(bool(is_wrong.any())):
            return None
        suspects = self._system.sum_over_ranks(is_wrong.sum())
        for seed in range(_NEIGHBOURS):
            is_wrong &= abs(self._ahead - self._departure_elsewhere(seed)) < doubt
            if self._system.sum_over_ranks(is_wrong.sum()) < _STILL_WRONG * suspects:
                return None
        return highest_row(self._step, np.where(is_wrong, error / (terms + change), 0))

    def _departure_elsewhere(self, seed: int) -> Array:
        """From a point nearby. A limiter at a tie has the same slope both ways, but not there."""
        fill_with_noise(self._spare, seed)
        aside = 8 * self._t * self._step.array_r * self._spare.array_r
        there = self._change(aside)
        return self._change(aside - self._t * self._step.array_r) - there + self._t * self._promise

    def turns_back(self) -> bool:
        """Whether J⁻¹f(u − td) ≈ (1 − t + at²)d stays close to d, by the model and in fact."""
        if not (self._is_newtons and self._is_curved()):
            return False
        bend = self._system.vector()
        if not self._solve((self._ahead + self._behind) / 2, bend):
            return False
        along, square = self._system.dots((self._step, bend), (self._step, self._step))
        a = along.real / square.real / self._t**2
        if not 4 * a * _NO_GAIN > 1:
            return False
        # A logarithm is as curved, but goes on falling. The probe has seen any nearer turn.
        return (
            2 / a < self._t or self._at.norm <= self._after(-2 / a * self._step.array_r) < math.inf
        )

    def _is_curved(self) -> bool:
        size = self._norm(self._ahead)
        is_even = self._norm(self._ahead - self._behind) < self._norm(self._ahead + self._behind)
        return is_even and _BETWEEN_ORDERS * self._norm(self._near) < size

    def are_broken(self) -> bool:
        """Whether f has another slope ahead than behind, which undoes the promised gain."""
        size, gain = self._norm(self._ahead), self._t * self._norm(self._promise)
        is_rough = _BETWEEN_ORDERS * self._norm(self._near) > size > gain / 2
        is_jump = _SHORTER * self._norm(self._behind) < size
        is_kink = size / 2 < self._norm(self._ahead + self._behind) < math.inf
        return is_rough and (is_jump or (is_kink and self._is_resolved))

    def is_stationary(self, multiply_adjoint: Callable[[PETSc.Vec, PETSc.Vec], None]) -> bool:
        """Whether steepest descent on ‖f‖ cannot gain either."""
        system, gradient = self._system, self._system.vector()
        multiply_adjoint(self._at.f, gradient)
        if not (slope := system.norm(gradient) ** 2):
            return True
        return self._at.norm <= self._after(-_NO_GAIN * self._at.norm**2 / slope * gradient.array_r)

    def _after(self, move: Array) -> float:
        return self._norm(self._at.f.array_r + self._change(move))

    def _departure(self, t: float) -> Array:
        return self._change(-t * self._step.array_r) + t * self._promise

    def _change(self, move: Array) -> Array:
        """Of f. It is NaN in the rows that feel where bounds have cut the move short."""
        trial, wanted = self._trial, self._at.u.array_r + move
        trial.u.array[:] = wanted
        self._system.evaluate(trial)
        change, cut = trial.f.array_r - self._at.f.array_r, wanted - trial.u.array_r
        if self._system.on_any_rank(bool(cut.any())):
            change[sizes_of_terms(self._system, self._jacobian, cut) != 0] = math.nan
        return change

    def _solve(self, right_side: Array, out: PETSc.Vec) -> bool:
        self._spare.array[:] = right_side
        out.set(0)
        wanted = _LINEAR_FALL * self._system.norm(self._spare)
        model = LinearModel(self._system, self._jacobian, PCAccount(), _DEPTH)
        left = model.solve(self._spare, out, Request(wanted, wanted))
        model.release()
        return left <= wanted

    def _norm(self, entries: Array) -> float:
        self._spare.array[:] = entries
        return self._system.norm(self._spare)
