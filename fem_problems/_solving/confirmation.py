"""Whether a solver's success is one. PETSc's tests pass where a singular matrix gives a zero
step, and where a few heavy rows, as of a penalty or a field in other units, make up all of ‖f‖.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from .._assembly.fields import largest_by_field
from .._assembly.space import Space
from .._pde import Array

Residual = Callable[[PETSc.Vec, PETSc.Vec], object]

# A few rounding units: what the best of solves leaves in u.
_LAST_DIGITS = 4 * np.finfo(float).eps
# How far above the level of rounding a solver may give up.
_NEAR_ROUNDING = 1e3
# The fall asked of the weighted residual: PETSc's default, less what a change of norm may cost.
_FALL = 1e-6
# Where the scales have proved uneven, the start is mostly in the heavy rows, and says less.
_FALL_ONCE_REFUTED = 1e-9
# From a start that is not at the level of rounding, a solve gains at least this.
_LEAST_FALL = 1e-2
# The step of the differences that weigh the rows. One direction can cancel in a row; two hardly.
_STEP, _DIRECTIONS = 1e-7, 2


def _evaluated(space: Space, residual: Residual, values: Array) -> Array:
    u, f = space.vector(), space.vector()
    u.array[:] = values
    residual(u, f)
    found = f.array_r.real.copy()
    u.destroy()
    f.destroy()
    return found


def _norm(space: Space, values: Array) -> float:
    return math.sqrt(space.comm.allreduce(float(values @ values)))


def rounding_level(space: Space, u: PETSc.Vec, residual: Residual) -> float:
    """What the last digits of u do to ‖f‖. No fall is possible from a start at that level."""
    if not u.norm():
        return 0.0
    signs = np.random.default_rng(space.comm.rank).choice([-1, 1], space.owned)
    nearby = u.array_r * (1 + _LAST_DIGITS * signs)
    level = _norm(
        space, _evaluated(space, residual, nearby) - _evaluated(space, residual, u.array_r)
    )
    return level if math.isfinite(level) else 0.0


def is_solved(
    space: Space, start: PETSc.Vec, u: PETSc.Vec, residual: Residual, was_refuted: bool
) -> bool:
    """Each row is weighed by its change when every field moves by a share of its size."""
    first, f = (_evaluated(space, residual, vector.array_r) for vector in (start, u))
    norm = _norm(space, f)
    if norm > _LEAST_FALL * _norm(space, first):  # as where u has run off to 1e16
        return norm <= _NEAR_ROUNDING * rounding_level(space, start, residual)
    sizes = np.maximum(largest_by_field(space, start), largest_by_field(space, u))[space.field_of]
    random = np.random.default_rng(space.comm.rank)
    weights: Array = np.zeros(space.owned)
    for _ in range(_DIRECTIONS):
        moved = u.array_r + _STEP * sizes * random.uniform(-1, 1, space.owned)
        weights = np.fmax(weights, abs(_evaluated(space, residual, moved) - f) / _STEP)
    weights[weights == 0] = np.inf
    # Sums, so that the few rows of a boundary do not set the scale for all.
    sums = np.array([abs(rows / weights).sum() for rows in (first, f)])
    before, after = space.comm.allreduce(sums)
    fall = _FALL_ONCE_REFUTED if was_refuted else _FALL
    return bool(after <= max(fall * before, _NEAR_ROUNDING * _LAST_DIGITS * space.size))
