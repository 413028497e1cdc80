"""The linear model under bounds: a complementarity problem on the stored Jacobian.

until the model's reduced residual is small enough:
    if the last pass changed the active set, relax until that rests
    solve on the free unknowns, loosely while the set moves, and project

So a free boundary finds its place with no residual and no new Jacobian, and the linearization
error of a step is that of f alone.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..._bounds import Array
from ..._jacobian import ReducedJacobian
from ..._petsc import PETSc
from ..._system import Point, System
from ..costs import costs_of
from .linear import LinearModel, Request
from .path import Path
from .relaxation import Relaxation
from .reuse import PCAccount

#: What a solve leaves while the active set moves: more digits would be for the wrong set.
_WHILE_MOVING = 0.1
#: Passes with no new least residual. Unless J is an M-matrix, active sets can come round again.
_MOST_IDLE = 3


class BoundedModel(LinearModel):
    """r is the reduced residual of the model at v = u − d, and v stays within the bounds."""

    _jacobian: ReducedJacobian

    def __init__(
        self,
        system: System,
        jacobian: ReducedJacobian,
        account: PCAccount,
        depth: int,
        path: Path,
        relaxation: Relaxation,
    ) -> None:
        super().__init__(system, jacobian, account, depth)
        assert system.bounds is not None
        self._bounds, self._path, self._relaxation = system.bounds, path, relaxation
        #: v with the raw residual of the model, and a move from it with its product.
        self._v, self._raw, self._move, self._image = (system.vector() for _ in range(4))
        self._directions_are_for = jacobian.changes

    def forget(self) -> None:
        super().forget()
        self._relaxation.forget()

    def follow(self, at: Point) -> None:
        if self._jacobian.follow(at):
            super().forget()

    def error_of_step(self, before: Point, after: Point) -> float:
        move, image = self._move, self._image
        if not self._jacobian.can_multiply:
            return super().error_of_step(before, after)
        move.waxpy(-1, before.u, after.u)
        self._jacobian.multiply_all(move, image)
        image.maxpy([1, -1], [before.raw, after.raw])
        self._bounds.reduce_like(after, image, image)
        return min(self._system.norm(image), after.norm) / before.norm

    def solve(self, r: PETSc.Vec, d: PETSc.Vec, request: Request) -> float:
        system, jacobian = self._system, self._jacobian
        if not jacobian.can_multiply:
            return super().solve(r, d, request)
        self._begin(r, d)
        norm = lowest = math.inf
        idle, is_clipped = 0, False
        for count in itertools.count():
            active, last = self._bounds.reduce(self._v, self._raw, r), norm
            if not request.wanted < (norm := system.norm(r)) < math.inf:
                break
            has_moved = (jacobian.hold(active) or is_clipped) and count > 0
            if has_moved and self._relaxes():
                jacobian.hold(self._bounds.reduce(self._v, self._raw, r))
                if (norm := system.norm(r)) <= request.wanted:
                    break
            lowest, idle = (norm, 0) if norm < lowest else (lowest, idle + 1)
            if idle > _MOST_IDLE or (not has_moved and norm > last / 2):
                break
            wanted = max(request.wanted, _WHILE_MOVING * norm * (has_moved or not count))
            inner = Request(wanted, min(wanted, request.in_all), has_moved, may_rebuild=True)
            if not self._solves(r, norm, inner):
                return math.inf
            is_clipped = self._go()
        d.waxpy(-1, self._v, self._path.now.u)
        return norm

    def _begin(self, r: PETSc.Vec, d: PETSc.Vec) -> None:
        """A given d may come from secants, which know the free rows better than J does."""
        now = self._path.now
        self._v.waxpy(-1, d, now.u)
        now.raw.copy(self._raw)
        if self._system.norm(d):
            active = self._bounds.active(now.u.array_r, now.raw.array_r)
            self._jacobian.multiply_all(d, self._image)
            self._raw.axpy(-1, self._image)
            np.copyto(self._raw.array, r.array_r, where=~active)
            self._go_to(np.where(active, now.u.array_r, self._v.array_r))

    def _go(self) -> bool:
        """By the move that was solved for. True if a bound has cut it short."""
        target = self._v.array_r - self._move.array_r
        is_clipped = self._system.on_any_rank(bool(self._bounds.outside(target).any()))
        self._go_to(target)
        return is_clipped

    def _go_to(self, target: Array) -> None:
        np.subtract(self._bounds.project(target), self._v.array_r, out=self._move.array)
        self._v.array[:] = target
        self._jacobian.multiply_all(self._move, self._image)
        self._raw.axpy(1, self._image)

    def _relaxes(self) -> bool:
        """For as much as the next solve would cost."""
        costs = costs_of(self._jacobian.operations)
        budget = costs.pc_build + costs.krylov_step * self._account.steps_a_digit
        parts = self._system, self._jacobian, self._bounds, self._v, self._raw
        return self._relaxation.run(*parts, budget)

    def _solves(self, r: PETSc.Vec, norm: float, request: Request) -> bool:
        system, jacobian = self._system, self._jacobian
        if self._directions_are_for != jacobian.changes:
            self._directions_are_for = jacobian.changes
            super().forget()
        operations = jacobian.operations
        if self._account.wants_rebuild(costs_of(operations), operations.is_factorization):
            self.rebuild_pc()
        system.counts["reduced solves"] += 1
        if jacobian.pc_is_current and jacobian.ksp_is_smaller and not jacobian.is_direct:
            before = system.counts["Krylov steps"]
            reason = jacobian.solve(r, self._move, request.wanted / norm)
            steps = system.counts["Krylov steps"] - before
            self._account.charge(steps, request.wanted / norm, matches_jacobian=True)
            return reason > 0 and system.norm(self._move) < math.inf
        self._move.set(0)
        return self._solve(r, self._move, request) < math.inf > system.norm(self._move)

    def _without_restarts(self, r: PETSc.Vec, d: PETSc.Vec, wanted: float) -> float:
        """Steps on the model would take the zero rows of the active set for its spectrum."""
        norm = self._system.norm(r)
        return self._by_programs_ksp(r, d, norm, wanted / norm)
