"""Questions that a residual or two more can answer. Each overwrites `spare`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._jacobian import Jacobian
from .._linalg.eigenvalues import fill_with_noise
from .._petsc import PETSc, calls
from .._system import Point, System
from . import constants as c


def defect(system: System, jacobian: Jacobian, start: Point, end: Point, spare: Point) -> float:
    """J's own error, as the misfit of a very short step from where it was formed."""
    if jacobian.operations.is_matrix_free:
        return 0.0
    share = calls.scaled(c.LINEAR_STEP)
    spare.f.waxpy(-1, start.u, end.u)
    spare.f.scale(share)
    spare.u.waxpy(1, spare.f, start.u)
    foretold = system.vector()
    jacobian.multiply(spare.f, foretold)
    system.residual(spare.u, spare.f)
    spare.f.maxpy([-1, -1], [start.f, foretold])
    error = system.norm(spare.f) / (system.norm(foretold) or math.inf)
    system.give_back([foretold])
    return error if c.APPROXIMATE < error < math.inf else 0.0


def has_uneven_rows(system: System, jacobian: Jacobian, spare: Point) -> bool:
    """Whether some equations far outweigh the typical one. It costs a product."""
    fill_with_noise(spare.u)
    jacobian.multiply(spare.u, spare.f)
    largest, sizes = spare.f.norm(PETSc.NormType.INFINITY), abs(spare.f.array_r)
    decades = system.sum_over_ranks(np.log10(largest / sizes[sizes > 0]).sum())
    return decades > math.log10(c.UNEVEN_ROWS) * spare.f.getSize()


def _profile(
    system: System, start: Point, end: Point, spare: Point, shares: Sequence[float]
) -> np.ndarray:
    """f as seen along the segment between two points, at its ends and at these shares of it."""

    def along(f: PETSc.Vec) -> float:
        spare.u.waxpy(-1, start.u, end.u)
        return f.dot(spare.u).real

    values = [along(start.f)]
    for share in shares:
        start.u.copy(spare.u).axpby(share, 1 - share, end.u)
        system.residual(spare.u, spare.f)
        values.append(along(spare.f))
    return np.array([*values, along(end.f)])


def crosses_fold(system: System, start: Point, end: Point, spare: Point) -> bool:
    """Whether f turns back between two points. It does on the way from a good guess to any root
    but the one that Newton's method finds.
    """
    rises = np.diff(_profile(system, start, end, spare, c.SAMPLES_OF_A_SEGMENT))
    return not ((rises > 0).all() or (rises < 0).all())


def heads_for_root(system: System, start: Point, end: Point, spare: Point) -> bool:
    """The stricter question that one sample can answer: whether f falls, and nearly straight."""
    first, middle, last = _profile(system, start, end, spare, [0.5])
    is_straight = abs(first - 2 * middle + last) <= c.MOST_BEND * abs(last - first)
    return bool(is_straight and abs(last) < abs(first))
