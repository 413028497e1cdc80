"""A SNES with bounds, as a `System`. It projects each point, and f is the reduced residual."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._bounds import Array, BoundedPoint, Bounds
from ..._petsc import PETSc, calls
from ..._system import Breakdown, Failure, Point, Workspace
from ..nonlinear_system import NonlinearSystem
from ..stored_jacobian import has_entries
from .decoupled import diagonal_sizes
from .differences import with_room_for_colouring
from .matrices import ReducedMatrices
from .preconditioner import ReducedPreconditioner
from .source import Source


class BoundedSystem(NonlinearSystem):
    bounds: Bounds
    preconditioner: ReducedPreconditioner
    #: The point whose active set the Jacobian being formed is for.
    _linearized: Point

    def __init__(
        self,
        snes: PETSc.SNES,
        b: PETSc.Vec | None,
        x: PETSc.Vec,
        workspace: Workspace,
        replaces_newton: bool,
        bounds: Bounds,
        source: Source,
        matrices: ReducedMatrices,
    ) -> None:
        super().__init__(snes, b, x, workspace, replaces_newton)
        self.bounds, self._source, self.matrices = bounds, source, matrices
        self.preconditioner = ReducedPreconditioner(snes, matrices)

    def point(self) -> Point:
        return BoundedPoint(self.vector(), self.vector(), self.vector())

    def publish(self, point: Point) -> None:
        super().publish(point)
        if self.is_matrix_free and (self.uses_pc or self.jacobian is not None):
            self.matrices.move_differences(self._snes, point, self.bounds)

    def _evaluate_again(self, at: Point) -> None:
        self.bounds.project(at.u.array)
        super().residual(at.u, at.raw)
        self.bounds.reduce(at.u, at.raw, at.f)
        if at.raw is at.f:  # so the raw residual is gone
            self.note_evaluated(None)

    def evaluate_unchecked(self, point: Point) -> None:
        self._evaluate_again(point)
        point.recurred = point.z_is_current = False
        point.error = None

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._evaluate_again(Point(u, out))

    def search(self, start: Point, step: PETSc.Vec, end: Point) -> bool:
        operator = self._snes.getJacobian()[0]
        is_differenced = bool(operator) and operator.getType() == "mffd"
        if is_differenced and self.jacobian is not None:  # bt multiplies by it
            calls.call(
                "SNESSetJacobian", self._snes, self.matrices.decoupled(operator), *[None] * 3
            )
        try:
            return super().search(start, step, end)
        finally:
            if is_differenced:
                calls.call("SNESSetJacobian", self._snes, operator, *[None] * 3)

    def _norm_after_search(self, end: Point) -> float:
        if self.on_any_rank(bool(self.bounds.outside(end.u.array_r).any())):  # by a post-check
            self._evaluate_again(end)
        self.bounds.reduce(end.u, end.raw, end.f)
        return self.norm(end.f)

    def has_changed_problem(self) -> bool:
        old, self.bounds = self.bounds, self._source.read(self._snes, self._x)
        is_same = np.array_equal((old.lower, old.upper), (self.bounds.lower, self.bounds.upper))
        return self.on_any_rank(not is_same)

    def precondition(self, f: PETSc.Vec, out: PETSc.Vec, at: PETSc.Vec) -> None:
        """Of all rows, since the caller has an active set of its own."""
        self.preconditioner.takes_all_rows = True
        if self.has_solve_hooks:
            self.preconditioner.solve(f, out, self.ksp.rtol, may_raise=False)
        else:
            self.preconditioner.apply(f, out)
        if self.has_solve_hooks or self.is_matrix_free:
            self.note_evaluated(None)

    def diagonal_sizes(self) -> Array | None:
        if not self.uses_pc or not has_entries(matrix := self._snes.getJacobian()[1]):
            return None
        matrix.getDiagonal(self.matrices.spare)
        return diagonal_sizes(self.matrices.spare)

    def compute_jacobian(self, at: Point) -> None:
        """One by differences is taken just within the bounds, which costs it no accuracy."""
        snes, mark, base = self._snes, self.mark(), at
        if self.matrices.are_differenced or calls.has_differenced_jacobian(snes):
            moved = self.point()
            moved.u.array[:] = with_room_for_colouring(at.u, self.bounds)
            if not moved.u.equal(at.u):
                self._evaluate_again(base := moved)
        if base is at:
            self.settle(at)
        residuals = snes.getFunctionEvaluations()
        self._linearized = at
        try:
            super().compute_jacobian(base)
        finally:
            if base is not at:
                self.publish(at)
            self.release(mark)
        # A DM may colour where its callback does not show that.
        self.matrices.are_differenced = snes.getFunctionEvaluations() > residuals + 1

    def _take_jacobian(self, _: Point) -> None:
        snes = self._snes
        self.matrices.move_to(snes, self._linearized, self.bounds)
        # A slope may be infinite on a bound, where the reduced system does not see it.
        is_doubtful = not self._is_usable(snes.getJacobian()[1])
        if is_doubtful or self.jacobian is None:  # or they wait until the KSP needs them
            self.matrices.give_to_ksp(snes)
        if is_doubtful and not self._is_usable(self.ksp.getOperators()[1]):
            raise Breakdown(Failure.PRECONDITIONER, "the Jacobian has NaN or infinity")

    def later_refresh(self) -> Callable[[PETSc.SNES], None]:
        self.matrices.move_to(self._snes, self.answer, self.bounds)
        return self.matrices.refresh_within_solve
