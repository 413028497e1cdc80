"""One cycle of multigrid on a saddle point's velocity block, from that block's entries."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .block_inverse import BlockInverse, require_finite, set_up
from .factorization import factorization_options, use_lu
from .flow import Flow, flow_in, skew_sizes
from .options import is_set
from .owner import Owner
from .vertex_level import VertexLevel

# ILU is stable where the diagonal is this many times the length of the row's skew part.
_DOMINANCE = 2.0
# A cycle is tried this many times in a row, and the last must leave less than this of the error.
_TRIALS, _SLOWEST_RATE = 5, 0.9
_COARSE_OPTIONS = {
    "pc_gamg_aggressive_coarsening": 0,  # or the iterations grow with the size
    "pc_gamg_coarse_eq_limit": 1000,  # coarser levels do not resolve even a slow flow
}
# On coarse enough levels any flow dominates. ILU bears much of that, and LU takes over beyond it.
_ILU_SMOOTHER = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_factor_shift_type": "inblocks",  # a small aggregate has no rotation
}


def _with_dominant_diagonal(matrix: PETSc.Mat) -> PETSc.Mat:
    shifted, diagonal = matrix.copy(), matrix.getDiagonal()
    entries = diagonal.array_r.real
    diagonal.array[:] = np.copysign(np.hypot(entries, _DOMINANCE * skew_sizes(matrix)), entries)
    shifted.setDiagonal(diagonal)
    diagonal.destroy()
    return shifted


def _contracts(pc: PETSc.PC, matrix: PETSc.Mat) -> bool:
    with Owner() as scratch:
        error, residual, correction = (scratch.keep(matrix.createVecRight()) for _ in range(3))
        error.array[:] = np.random.default_rng(pc.comm.rank).random(error.getLocalSize())
        for _ in range(_TRIALS):
            error.normalize()
            matrix.mult(error, residual)
            pc.apply(residual, correction)
            error.axpy(-1, correction)
        return bool(error.norm() < _SLOWEST_RATE)


class VelocityCycle(BlockInverse):
    def __init__(self, assembler: Assembler, field: int) -> None:
        super().__init__(assembler)
        self._level = VertexLevel(assembler.space, field, self._lasting)

    def _build(self, pc: PETSc.PC, owner: Owner) -> None:
        matrix = pc.getOperators()[1]
        require_finite(matrix.norm())
        flow, levels = flow_in(matrix), 2 if self._level.size else 1
        self._cycle = cycle = owner.keep(PETSc.PC().create(pc.comm))
        cycle.setOptionsPrefix(pc.getOptionsPrefix())
        cycle.setOperators(matrix)
        cycle.setType("mg")
        cycle.setMGLevels(levels)
        options = {
            "pc_mg_galerkin": "external",
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            "mg_levels_pc_type": "bjacobi" if flow == Flow.DOMINANT else "sor",
        }
        if flow == Flow.DOMINANT:
            stable = owner.keep(_with_dominant_diagonal(matrix))
            cycle.getMGSmoother(levels - 1).setOperators(matrix, stable)
        if self._level.size:
            cycle.setMGInterpolation(1, self._level.interpolation)
            coarse = owner.keep(self._level.matrix(matrix))
            self._set_up_coarse(cycle.getMGCoarseSolve(), coarse, flow)
        set_up(cycle, options)

    def _set_up_coarse(self, ksp: PETSc.KSP, matrix: PETSc.Mat, flow: Flow) -> None:
        ksp.setOperators(matrix)
        pc = ksp.getPC()
        pc.setType("gamg")
        has_own_smoother = flow == Flow.NONE or is_set(pc, "mg_levels_(ksp|pc)_type")
        set_up(pc, _COARSE_OPTIONS | ({} if has_own_smoother else _ILU_SMOOTHER))
        if flow != Flow.NONE and not is_set(pc, "pc_type") and not _contracts(pc, matrix):
            use_lu(pc)
            set_up(pc, factorization_options(pc.comm.size))

    def _apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._cycle.apply(x, y)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._is_built:
            self._cycle.view(viewer)
