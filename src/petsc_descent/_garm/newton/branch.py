"""Whether a move that no Newton step has vouched for stays on Newton's branch.

Across a fold, the slope of f at either end of a move is far from that of its chord.
"""

from __future__ import annotations

import numpy as np

from ..._system import Point, System
from .parts import Shared
from .path import Known
from .reuse import FAR

#: A share of a move that hides curvature, and stands above rounding.
_NEAR_START = 0.02
#: Near each end, for the slope there, and between.
_SAMPLES = (0.01, 0.25, 0.5, 0.75, 0.99)


def is_straight(shared: Shared, has_tangent: bool, in_each_row: bool = True) -> bool:
    """From the first guess to the iterate. `has_tangent` where the stored J holds at the latter."""
    system, jacobian, path, weights = shared.system, shared.jacobian, shared.path, shared.weights
    start, end, spare = path.first, path.now, path.spare
    path.known = Known.NOTHING
    if has_tangent and jacobian.can_multiply:
        spare.u.waxpy(-1, start.u, end.u)
        jacobian.multiply(spare.u, spare.f)
        spare.f.maxpy([1, -1], [start.f, end.f])
        if in_each_row:
            if weights.is_progress(spare.f, FAR, start, end):
                return True
        elif system.norm(spare.f) <= FAR * start.norm:
            return True
    system.counts["probes"] += 1
    _sample(system, start, end, _NEAR_START, spare)
    spare.f.maxpy([_NEAR_START - 1, -_NEAR_START], [start.f, end.f])
    return weights.is_progress(spare.f, FAR * _NEAR_START, start, end)


def crosses_fold(system: System, start: Point, end: Point, spare: Point) -> bool:
    """For a long and curved move: whether f turns back along it."""
    spare.u.waxpy(-1, start.u, end.u)
    first, last = (point.f.dot(spare.u).real for point in (start, end))
    values = []
    for share in _SAMPLES:
        _sample(system, start, end, share, spare)
        spare.u.waxpy(-1, start.u, end.u)
        values.append(spare.f.dot(spare.u).real)
    rises = np.diff([first, *values, last])
    return not ((rises > 0).all() or (rises < 0).all())


def _sample(system: System, start: Point, end: Point, share: float, spare: Point) -> None:
    spare.u.waxpy(-1, start.u, end.u)
    spare.u.aypx(share, start.u)
    system.follow_newton(False)
    system.residual(spare.u, spare.f)
