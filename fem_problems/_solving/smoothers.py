"""Multigrid's smoothers, as PETSc's options."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.space import Space
from .._mesh.stretch import is_stretched
from .options import is_set
from .owner import Owner

Options = dict[str, Any]

# So many steps come within a tenth of the largest eigenvalue.
_LANCZOS_STEPS, _MARGIN = 6, 1.15

#: It needs no estimate of eigenvalues, and bears more convection than Chebyshev's method.
GAUSS_SEIDEL: Options = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
#: On coarse enough levels any flow dominates, and ILU copes with that.
ILU: Options = GAUSS_SEIDEL | {"pc_type": "bjacobi"}
_CHEBYSHEV: Options = {"ksp_type": "chebyshev", "ksp_max_it": 2}
#: ILU(1) follows the lines of strong coupling, and the overlap carries them across the ranks.
#: ILU(0) is unstable on such cells above degree 1.
FOR_STRETCHED_CELLS: Options = _CHEBYSHEV | {
    "pc_type": "asm",
    "pc_asm_type": "basic",  # which is symmetric
    "sub_pc_factor_levels": 1,
    "sub_pc_factor_mat_ordering_type": "rcm",
    "sub_pc_factor_shift_type": "positive_definite",  # for very obtuse triangles
}
if PETSc.Sys.getVersion() >= (3, 24):  # where that shift can crash on AIJ's blocks of like rows
    FOR_STRETCHED_CELLS["pc_asm_sub_mat_type"] = "baij"


def matrix_free(degree: int) -> Options:
    """It needs only products and the diagonal."""
    return _CHEBYSHEV | {"ksp_max_it": degree, "pc_type": "jacobi"}


def chebyshev_interval(matrix: PETSc.Mat, degree: int) -> Options:
    """What degree 1 cannot represent reaches down to about 1/degree² of the largest eigenvalue.

    PETSc's own estimate of that would keep its vectors.
    """
    with Owner() as scratch:
        ksp = scratch.keep(PETSc.KSP().create(matrix.comm))
        ksp.setOptionsPrefix("mg_levels_esteig_")  # or -ksp_converged_reason would show it failing
        x, b = map(scratch.keep, matrix.createVecs())
        b.array[:] = np.random.default_rng(matrix.comm.rank).uniform(-1, 1, b.getLocalSize())
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("jacobi")
        ksp.setTolerances(0, 0, max_it=_LANCZOS_STEPS)
        ksp.setComputeEigenvalues(True)
        ksp.solve(b, x)
        largest = ksp.computeEigenvalues().real.max(initial=1)
    return {"ksp_chebyshev_eigenvalues": f"{0.7 * largest / degree**2},{_MARGIN * largest}"}


def needs_line_smoothing(space: Space) -> bool:
    """For a system, ILU(1) costs more than it saves."""
    return len(space.layout.components) == 1 and is_stretched(space.mesh)


def on_levels(pc: PETSc.PC, smoother: Options) -> Options:
    """With a type of the user's, the other options are PETSc's defaults."""
    if is_set(pc, "mg_levels_(ksp|pc)_type"):
        return {}
    return {f"mg_levels_{name}": value for name, value in smoother.items()}
