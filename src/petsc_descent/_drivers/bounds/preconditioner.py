"""The KSP and PC of a SNES with bounds, on vectors of full size whatever their matrices' is."""

from __future__ import annotations

from ..._petsc import PETSc, graft
from ..._petsc.constructors import REDUCED_SPACE
from ..preconditioner import Preconditioner
from .matrices import ReducedMatrices


class ReducedPreconditioner(Preconditioner):
    def __init__(self, snes: PETSc.SNES, matrices: ReducedMatrices) -> None:
        super().__init__(snes)
        self._matrices = matrices
        #: True where a caller's f may have rows outside even the newest active set.
        self.takes_all_rows = False

    def apply(self, f: PETSc.Vec, out: PETSc.Vec) -> None:
        if (subspace := self._matrices.subspace) is None:
            super().apply(f, out)
            return
        super().apply(subspace.restrict(f), subspace.solution)
        subspace.extend(f, out, self.takes_all_rows or not self._matrices.is_cut_to_active_set)

    def solve(self, f: PETSc.Vec, out: PETSc.Vec, rtol: float | None, may_raise: bool) -> None:
        if self._snes.getType() != REDUCED_SPACE:
            self._solve(f, out, rtol, may_raise)
            return
        rows = self._matrices.inactive_set()  # which the KSP's monitors may ask for
        with graft.showing_inactive_set(self._snes, rows):
            self._solve(f, out, rtol, may_raise)
        rows.destroy()

    def _solve(self, f: PETSc.Vec, out: PETSc.Vec, rtol: float | None, may_raise: bool) -> None:
        if (subspace := self._matrices.subspace) is None:
            super().solve(f, out, rtol, may_raise)
            return
        super().solve(subspace.restrict(f), subspace.solution, rtol, may_raise)
        subspace.extend(f, out, self.takes_all_rows)
