"""The stored Jacobian of a SNES with bounds, on the unknowns that are not in the active set."""

from __future__ import annotations

import numpy as np

from ..._bounds import Array
from ..._jacobian import ReducedJacobian
from ..._petsc import PETSc
from ..._system import Point
from ..stored_jacobian import GivenCosts, StoredJacobian, has_entries
from .system import BoundedSystem

#: The costs of M are counted again once the number of free unknowns has changed by this factor.
_RECOUNT = 1.5


class StoredReducedJacobian(StoredJacobian, ReducedJacobian):
    _system: BoundedSystem

    def __init__(self, snes: PETSc.SNES, system: BoundedSystem, costs: GivenCosts) -> None:
        self._matrices, self._spare = system.matrices, system.matrices.spare
        #: The count of changes of the active set at its last comparison with M's, and the result.
        self._comparison = -1, False
        super().__init__(snes, system, costs)

    def _is_in_ksp(self) -> bool:
        return self._matrices.are_in(self._preconditioner.ksp)

    def _take_matrices(self) -> None:
        super()._take_matrices()
        # As in PETSc: one unknown on its bound removes them.
        self._null_space = self._left_null_space = PETSc.NullSpace()

    @property
    def pc_is_current(self) -> bool:
        return self._pc_has_jacobian and self._pc_has_active_set()

    @pc_is_current.setter
    def pc_is_current(self, value: bool) -> None:
        self._pc_has_jacobian = value

    def _pc_has_active_set(self) -> bool:
        matrices, built_for = self._matrices, self._stored.active_set
        if self._comparison[0] != matrices.changes:
            is_other = built_for is None or not np.array_equal(built_for, matrices.active)
            self._comparison = matrices.changes, not self._system.on_any_rank(is_other)
        return self._comparison[1]

    @property
    def changes(self) -> int:
        return self._matrices.changes

    @property
    def ksp_is_smaller(self) -> bool:
        is_preonly = self._preconditioner.ksp.getType() == "preonly"
        return self._matrices.subspace is not None and not is_preonly

    def hold(self, active: Array) -> bool:
        return self._matrices.hold(active)

    def update(self, at: Point, is_for_shift: bool = False) -> bool:
        is_new = super().update(at, is_for_shift)
        if self.is_lagged() and not self._pc_has_active_set():
            self._rebuild_pc()
        return is_new

    def follow(self, at: Point) -> bool:
        has_changed = self._matrices.move_to(self._snes, at, self._system.bounds)
        return has_changed or not has_entries(self._operator)

    def prepare_retry(self, at: Point) -> None:
        super().prepare_retry(at)
        self.follow(at)

    def build_pc(self) -> None:
        if self.pc_is_current:
            return
        self._matrices.give_to_ksp(self._snes)
        free, counted = (
            self._system.sum_over_ranks(int(np.count_nonzero(self._matrices.free))),
            self._stored.free,
        )
        if not counted / _RECOUNT <= free <= counted * _RECOUNT:
            self._stored.pc_version, self._stored.free = None, free
        super().build_pc()
        self._stored.active_set = self._matrices.active
        self._comparison = self._matrices.changes, True

    def multiply_all(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self._matrices.multiply_all(self._operator, v, out)
        if self._is_differenced or not self.outlives_solve:
            self._system.note_evaluated(None)

    def multiply(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self.multiply_all(self._free_part(v), out)
        self._clear_active(out)

    def precondition(self, f: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._matrices.is_cut_to_active_set:
            super().precondition(f, out)
            return
        super().precondition(self._free_part(f), out)
        self._clear_active(out)

    def solve(self, f: PETSc.Vec, out: PETSc.Vec, rtol: float | None = None) -> int:
        subspace = self._matrices.subspace
        self._matrices.give_to_ksp(self._snes)
        if self._matrices.subspace is not subspace:  # and so the KSP has been reset
            self._rebuild_pc()
        if self._matrices.is_cut_to_active_set:
            return super().solve(f, out, rtol)
        reason = super().solve(self._free_part(f), out, rtol)
        self._clear_active(out)
        return reason

    def _rebuild_pc(self) -> None:
        """Whatever the lags say, as PETSc does for another active set."""
        self._system.lag_keeps_pc = self.pc_is_current = False
        self.build_pc()

    def _free_part(self, v: PETSc.Vec) -> PETSc.Vec:
        """Until the next call."""
        np.multiply(v.array_r, self._matrices.free, out=self._spare.array)
        return self._spare

    def _clear_active(self, v: PETSc.Vec) -> None:
        np.putmask(v.array, self._matrices.active, 0)

    def diagonal(self) -> Array | None:
        if not has_entries(self._operator):
            return None
        self._operator.getDiagonal(self._spare)
        return self._spare.array_r.real.copy()
