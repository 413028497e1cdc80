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


def follows_tangent(shared: Shared, in_each_row: bool = True) -> bool:
    """From the first guess to the iterate, where the stored J must hold."""
    path, spare = shared.path, shared.path.spare
    if not shared.jacobian.can_multiply:
        return False
    path.known = Known.NOTHING
    spare.u.waxpy(-1, path.first.u, path.now.u)
    shared.jacobian.multiply(spare.u, spare.f)
    spare.f.maxpy([1, -1], [path.first.f, path.now.f])
    if in_each_row:
        return shared.weights.is_progress(spare.f, FAR, path.first, path.now)
    return shared.system.norm(spare.f) <= FAR * path.first.norm


def starts_straight(shared: Shared) -> bool:
    """The same at the first guess, by one more residual."""
    path, spare = shared.path, shared.path.spare
    path.known = Known.NOTHING
    shared.system.counts["probes"] += 1
    _sample(shared.system, path.first, path.now, _NEAR_START, spare)
    spare.f.maxpy([_NEAR_START - 1, -_NEAR_START], [path.first.f, path.now.f])
    return shared.weights.is_progress(spare.f, FAR * _NEAR_START, path.first, path.now)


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
