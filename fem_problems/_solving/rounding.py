"""What rounding leaves in each row of the residual near one point."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.fields import largest_by_field, range_by_field, sum_by_field
from .._assembly.space import Space
from .._pde import Array

Residual = Callable[[PETSc.Vec, PETSc.Vec], object]

# A few rounding units: what the best of solves leaves in u.
_LAST_DIGITS = 4 * np.finfo(float).eps
#: What the solves and terms of a well-posed problem may make of those.
NEAR_ROUNDING = 1e3 * _LAST_DIGITS
# Errors of a few rounding units that share a sign are this far above one sample of the noise.
_MARGIN = 16.0
# The step of the differences that weigh the rows. One direction can cancel in a row; two hardly.
_STEP, _DIRECTIONS = 1e-7, 2
# Rounding in f is not believed to be worth more than this share of a field's range.
_MOST_LOST = 1e-6
# Steps that change f by these multiples of itself: within a stair of rounding, and across many.
_WITHIN, _NEAR, _FAR = 1e-2, 1e2, 1e5
# Over a straight stretch, a second difference is below this share of the first.
_STRAIGHT = 1e-3


def residual_at(space: Space, residual: Residual, values: Array) -> Array:
    u, f = space.vector(), space.vector()
    u.array[:] = values
    residual(u, f)
    found = f.array_r.real.copy()
    u.destroy()
    f.destroy()
    return found


def norm(space: Space, values: Array) -> float:
    return math.sqrt(space.comm.allreduce(float(values @ values)))


class Rows:
    """The residual at u, with a weight and a level of rounding for each row."""

    def __init__(self, space: Space, u: PETSc.Vec, residual: Residual) -> None:
        self._space, self._residual, self._u = space, residual, u.array_r.copy()
        self._largest, self._ranges = largest_by_field(space, u), range_by_field(space, u)
        self._sizes = np.where(self._largest > 0, self._largest, 1)[space.field_of]
        self._random = np.random.default_rng(space.comm.rank)
        self.f = self._moved_by(0)
        self.norm = norm(space, self.f)

    def _moved_by(self, step: Any) -> Array:
        return residual_at(self._space, self._residual, self._u + step)

    def _direction(self) -> Array:
        return self._sizes * self._random.uniform(-1, 1, self._space.owned)

    @functools.cached_property
    def _weights(self) -> Array:
        weights: Array = np.zeros(self._space.owned)
        for _ in range(_DIRECTIONS):
            change = self._moved_by(_STEP * self._direction()) - self.f
            weights = np.fmax(weights, abs(change) / _STEP)
        return np.where(weights > 0, weights, np.inf)

    def weighed(self, rows: Array) -> Array:
        """By field, each row as the share of the unknowns' sizes that would change it so much.
        Sums, so that the few rows of a boundary do not set the scale for all.
        """
        with np.errstate(invalid="ignore"):
            return sum_by_field(self._space, abs(rows) / self._weights)

    def mean_weighed(self, rows: Array) -> Array:
        counts = sum_by_field(self._space, np.ones(self._space.owned))
        return self.weighed(rows) / np.maximum(counts, 1)

    @functools.cached_property
    def _shares(self) -> Array:
        return self.mean_weighed(self.f)

    def has_impossible_row(self, jacobian: PETSc.Mat) -> bool:
        """One that does not hold and that nothing moves, such as a source where nothing conducts.

        A row that only the Dirichlet values move is theirs to meet: a Taylor-Hood cell in a corner
        has one, which is off by the error of interpolating them.
        """
        space, is_unmet = self._space, np.isinf(self._weights) & (self.f != 0)
        if not space.comm.allreduce(int(is_unmet.any())):
            return False
        # Where u is only noise, differences are lost in rounding, and the Jacobian's rows are not.
        slopes = residual_at(space, jacobian.mult, self._direction())
        counts = np.maximum(sum_by_field(space, slopes != 0), 1)
        typical = (sum_by_field(space, abs(slopes)) / counts)[space.field_of]
        is_unmet &= (slopes == 0) & (abs(self.f) > NEAR_ROUNDING * typical)
        if not space.comm.allreduce(int(is_unmet.any())):
            return False
        sizes = abs(space.fixed) + (self._largest.max() or 1)
        with space.fixing(space.fixed + _STEP * sizes * self._random.uniform(-1, 1, len(sizes))):
            is_unmet &= self._moved_by(0) == self.f
        return bool(space.comm.allreduce(int(is_unmet.any())))

    @property
    def is_nearly_solved(self) -> bool:
        """A field that is zero has no size to judge by."""
        allowed = np.maximum(_MOST_LOST * self._ranges, NEAR_ROUNDING * self._largest)
        return bool((self._shares * self._largest <= allowed).all())

    @functools.cached_property
    def _from_last_digits(self) -> Array:
        if not self._largest.any():
            return np.zeros(self._space.owned)
        step = _LAST_DIGITS * self._u * self._random.choice([-1, 1], self._space.owned)
        # Away from u, lest a jump at u count.
        return _finite(abs(self._moved_by(2 * step) - self._moved_by(step)))

    @functools.cached_property
    def _from_terms(self) -> Array:
        """Terms that cancel, as a prestress does, leave rounding that the size of u does not show.

        It makes f a staircase: as rough over a short stretch as over a long and straight one, and
        with no bend within a stair.
        """
        nothing = np.zeros(self._space.owned)
        if not self.is_nearly_solved:
            return nothing
        length = max(self._shares.max(), _LAST_DIGITS)
        step = length * self._direction()
        near, _ = self._differences(_NEAR * step)
        near[near <= _NEAR * length * NEAR_ROUNDING * self._weights] = 0  # the step's own rounding
        if not (self.weighed(self.f) <= _MARGIN * self.weighed(near)).any():
            return nothing
        far, change = self._differences(_FAR * step)
        within, _ = self._differences(_WITHIN * step)
        smooth = _MARGIN * (self._from_last_digits + _LAST_DIGITS * abs(self.f))
        is_bent = (smooth < within) & (within < _WITHIN * near)
        noise = np.where((far <= _STRAIGHT * change) & ~is_bent, np.minimum(near, far), 0)
        # A few rough rows do not speak for the others.
        return np.minimum(_MARGIN * noise, 2 * abs(self.f))

    def _differences(self, step: Array) -> tuple[Array, Array]:
        """The second, and the first."""
        a, b, c = (self._moved_by(count * step) for count in (1, 2, 3))
        with np.errstate(all="ignore"):
            return _finite(abs(a - 2 * b + c)), _finite(abs(c - a))

    @functools.cached_property
    def _rounding(self) -> Array:
        return np.maximum(self._from_last_digits, self._from_terms)

    @property
    def rounding_level(self) -> float:
        """No fall is possible from a ‖f‖ at this level."""
        level = norm(self._space, self._rounding)
        return level if math.isfinite(level) else 0.0

    def are_rounding(self) -> Array:
        """By field. A row that no unknown moves has no weight, and must hold by itself."""
        is_stuck = np.isinf(self._weights) & ~(abs(self.f) <= self._rounding)
        is_low = self.weighed(self.f) <= self.weighed(self._rounding)
        return is_low & (sum_by_field(self._space, is_stuck) == 0)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
