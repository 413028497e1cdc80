"""A Jacobian-free Newton step with a line search, for when acceleration has failed."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from .._methods.krylov import Derivative, arnoldi
from .._petsc import PETSc
from .._system import Point, System
from . import constants as c


def newton_step(
    system: System, now: Point, new: Point, work: list[PETSc.Vec], leap: float
) -> Generator[Point, bool | None, tuple[float, float]]:
    """Put a better point in `new`; return the step length (0 if none) and ‖M⁻¹f‖ there.

    The step may raise ‖M⁻¹f‖ as far as `leap`, to leave a local minimum.
    `now` is yielded after each product, so that the solver's limits apply.
    """
    g, spare = system.direction(now), iter(work)
    size, basis, weights = system.norm(g), [g.copy(next(spare))], np.zeros(0)
    derivative = Derivative(system, now, iter((new.u, new.f)))
    for hessenberg in arnoldi(system, derivative, basis, spare):  # GMRES
        target = np.eye(len(hessenberg))[0]
        weights = np.linalg.lstsq(hessenberg, target, rcond=None)[0]
        yield now
        if np.linalg.norm(hessenberg @ weights - target) < c.RESCUE_TOLERANCE:
            break

    length = 1.0
    for _ in range(c.MOST_HALVINGS if weights.any() else 0):
        now.u.copy(new.u)
        new.u.maxpy(-length * size * weights, basis[: len(weights)])
        system.evaluate(new)
        system.measure(new)
        new_size = system.norm(system.direction(new)) if new.norm < math.inf else math.inf
        highest = max(leap, (1 - c.SUFFICIENT_DECREASE * length) * size)
        if new_size < highest and new.norm <= system.highest_norm:
            return length, new_size
        length /= 2 if new_size < c.MOST_RISE_IN_A_STEP * size else 4
    return 0.0, size
