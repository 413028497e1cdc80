"""CG with smoothing, which makes it MINRES where M is the identity.

A and M must be symmetric, but need not be definite: a vanishing pivot is passed by a step in two
directions (Bank and Chan).
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._petsc import PETSc, calls
from .._system import Pair, Point, require_finite
from .smoothing import Smoothing
from .space import Phase, Space
from .symmetry import HALF_THE_DIGITS

#: Symmetry is tested this often, which adds under a dot product to a step.
STEPS_BETWEEN_SYMMETRY_TESTS = 8
#: The share of the pivot by which conjugacy may fail. The KKT matrix cvxqp1 needs this room.
LOST_CONJUGACY = 1e-2


class Start(NamedTuple):
    """Steps that another Krylov method has taken from `origin`, each with its product."""

    origin: Point
    block: list[Pair]
    operator_norm: float


class CG:
    def __init__(self, space: Space, point: Point, start: Start | None = None) -> None:
        self._space, self._system, self._point = space, (system := space.system), point
        self._rough, self._block, self._scale = start or (system.point().assign(point), [], 0.0)
        self._smoothing = None if space.is_natural else Smoothing(space, point)
        self._direction, self._product = system.vector(), system.vector()
        self.is_symmetric = True

    def run(self) -> Phase:
        system, rough, p, q = self._system, self._rough, self._direction, self._product
        if self._block:
            self._step_in_block(self._block)
        else:
            self._measure().copy(p)
        least_pivot = calls.scaled(HALF_THE_DIGITS) * self._scale
        for count in itertools.count():
            if not (weight := self._weight):
                return
            system.multiply(p, q)
            pivot = q.dot(p).real
            require_finite(pivot)
            if count % STEPS_BETWEEN_SYMMETRY_TESTS == 1 and not self._is_conjugate(pivot):
                self.is_symmetric = False
                return
            if abs(pivot) <= least_pivot * abs(weight):
                yield
                self._step_in_block(self._plane(pivot))
            else:
                rough.u.axpy(-weight / pivot, p)
                rough.f.axpy(-weight / pivot, q)
                z = self._measure()
                p.scale(self._weight / weight)
                p.axpy(1, z)
            yield

    def _measure(self) -> PETSc.Vec:
        rough = self._rough
        rough.z_is_current = False
        z = self._system.direction(rough)
        if self._smoothing:
            (weight,) = self._smoothing.follow(rough.u, self._space.residual(rough), (rough.f, z))
        else:
            require_finite(weight := z.dot(rough.f))
            rough.u.copy(self._point.u)
            self._point.norm = math.sqrt(abs(weight))
        self._weight = weight.real
        return z

    def _is_conjugate(self, pivot: float) -> bool:
        """The first steps may not have reached the rows that are not symmetric."""
        z = self._system.direction(self._rough)
        p, q = self._direction, self._product
        other, p_square, q_square = self._system.dots((z, q), (p, p), (q, q))
        rounding = calls.scaled(HALF_THE_DIGITS) * abs(p_square) ** 0.5 * abs(q_square) ** 0.5
        return bool(abs(other - pivot) <= max(LOST_CONJUGACY * abs(pivot), rounding))

    def _plane(self, pivot: float) -> list[Pair]:
        """The second direction is the next preconditioned residual, times the pivot."""
        system, p, q = self._system, self._direction, self._product
        second, product = system.vector(), system.vector()
        q.copy(product).axpby(pivot, -self._weight, self._rough.f)
        if system.preconditioned:
            self._space.precondition(product, second)
        else:
            product.copy(second)
        if 0 < (length := system.norm(second)) < math.inf:
            second.scale(system.norm(p) / length)
        system.multiply(second, product)
        return [(p.copy(system.vector()), q.copy(system.vector())), (second, product)]

    def _step_in_block(self, block: list[Pair]) -> None:
        """Along several steps, given with their products, whose vectors are then given back."""
        system, rough = self._system, self._rough
        steps, products = map(list, zip(*block, strict=True))
        table = np.transpose([system.multi_dot(v, steps) for v in (*products, rough.f)])
        require_finite(float(abs(table).max()))
        inverse = np.linalg.pinv(table[:, :-1], calls.epsilon())
        weights = -inverse @ table[:, -1]
        rough.u.maxpy(weights, steps)
        rough.f.maxpy(weights, products)
        z = self._measure()
        z.copy(self._direction).maxpy(-inverse @ system.multi_dot(z, products), steps)
        system.give_back(steps + products)
