"""How f changes around a point, measured in steps that do not depend on units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .equations import Equations, Point

#: A step, relative to x. Central differences then have about ten correct digits.
STEP = 1e-6
# A change smaller than this, relative to the terms of an equation, is largely rounding.
_VISIBLE = 1e-12
# An equation escapes one random direction by cancellation, but hardly this many.
_DIRECTIONS = 4
# Bisections that narrow the 600 decades of a float down to one, with a few to spare.
_SEARCHES = 14
_DECADES = 300
# Over a straight stretch, slopes agree to this fraction.
_BEND = 0.2
# Distances, relative to x, at which an equation that is exactly zero should come to life.
_REACHES = (STEP, 1e-3, 0.1, 1.0, 1e3, 1e9, 1e18, 1e36)


def directions(size: int) -> Any:
    """The same each time, so that a solve can be repeated. The first points away from zero."""
    random, shape = np.random.default_rng(0), (_DIRECTIONS, size)
    signs = random.choice([-1, 1], shape)
    signs[0] = 1
    return signs * random.uniform(0.5, 1, shape)


def changes(equations: Equations, point: Point, step: Any) -> tuple[Any, Any]:
    """Of f, up to x and on from x. A side outside f's domain takes the other's value."""
    behind = point.f - equations.probe(point.x - step)
    ahead = equations.probe(point.x + step) - point.f
    return np.where(np.isnan(behind), ahead, behind), np.where(np.isnan(ahead), behind, ahead)


def term_sizes(equations: Equations, point: Point, units: Any) -> Any:
    """About |J| units, for each equation. The lesser side counts, lest a jump pass for a slope."""
    sizes = np.zeros(equations.size)
    for direction in directions(equations.size):
        behind, ahead = changes(equations, point, STEP * units * direction)
        change = np.minimum(abs(behind), abs(ahead)) / STEP
        sizes = np.maximum(sizes, np.where(np.isfinite(change), change, 0))
    return sizes


def has_died_out(equations: Equations, point: Point) -> bool:
    """Whether an equation is zero from x onwards, as exp(x) is once it underflows."""
    is_zero, responds = point.f == 0, point.f != 0
    units = np.where(point.x == 0, 1, point.x)
    for direction in [np.ones(equations.size), directions(equations.size)[1]]:
        is_alive = np.array([~is_zero, ~is_zero])
        for reach in _REACHES:
            if is_alive.all():
                break
            for side, sign in zip(is_alive, (-1, 1), strict=True):
                f = equations.probe(point.x + sign * reach * units * direction)
                # Next to x, NaN marks the end of the domain. Far away, it may be overflow.
                side |= (f != 0) if reach == STEP else (abs(f) > 0)
        if (is_alive[0] != is_alive[1]).any():
            return True
        responds |= is_alive[0]
    return not responds.any() or bool(equations.start.f[~responds].any())


def scaled_jacobian(equations: Equations, point: Point, sizes: Any) -> tuple[Any, Any]:
    """J times the units of x, and those units: |x|, or more where f does not feel a step in x."""
    noise = _VISIBLE * (sizes + abs(point.f))
    found = [_column(equations, point, index, noise) for index in range(equations.size)]
    columns, steps = (np.array(part) / STEP for part in zip(*found, strict=True))
    return np.where(np.isfinite(columns), columns, 0).T, steps


def _column(equations: Equations, point: Point, index: int, noise: Any) -> tuple[Any, float]:
    axis = np.arange(equations.size) == index
    natural = STEP * abs(point.x[index])
    usual = sum(changes(equations, point, natural * axis)) / 2 if natural else 0 * point.f
    if (abs(usual) > noise).any():
        return usual, natural
    low, high = math.log10(natural) if natural else -_DECADES, float(_DECADES)
    exponent = low + 3 if natural else math.log10(STEP)
    column, length, is_known = usual, natural, np.zeros(equations.size, bool)
    for _ in range(_SEARCHES):
        step = 10.0 ** min(exponent, _DECADES)
        behind, ahead = changes(equations, point, step * axis)
        is_unfelt = np.maximum(abs(behind), abs(ahead)) <= noise
        if is_unfelt.all():
            low = exponent
        else:
            central, halved = (behind + ahead) / 2, sum(changes(equations, point, step / 2 * axis))
            bend = np.maximum(abs(ahead - behind), abs(halved - central))
            is_straight = (bend <= _BEND * abs(central)) & (abs(central) > noise)
            if (is_new := is_straight & ~is_known).any() and np.isfinite(central).all():
                column = np.where(is_new, central, column * (length and step / length))
                length, is_known = step, is_known | is_new
            high = exponent
        if is_known.any() and (is_known | is_unfelt).all():
            break
        # A step that suits one equation may be too long for another, which is then still bent.
        exponent = exponent - 3 if is_known.any() else (low + high) / 2
    return column, length
