"""The default preconditioner, and what any preconditioner is told with each Jacobian."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.fields import splits
from .._assembly.terms import State
from .._weak_form import WeakForm
from . import multigrid
from .options import is_set

# By dimension: up to this many unknowns, ILU measures as fast as multigrid on a PDE. At degree 1
# its steps are fewer, and algebraic multigrid has to take the whole matrix.
_MOST_FOR_ILU = {2: 10_000, 3: 40_000}
_MOST_FOR_ILU_AT_DEGREE_1 = {2: 200_000, 3: 3_000_000}  # the last is extrapolated
# Nothing is known of a weak form's matrix, so it is factored for as long as that is cheap.
_MOST_TO_FACTOR = {2: 100_000, 3: 30_000}
# They name a PC, tune ILU, need M's transpose, or put another matrix in the place of ours.
_OPTIONS_AGAINST = (
    "pc_type|pc_factor_.*|pc_bjacobi_.*|sub_.*|ksp_.*_normal|ksp_diagonal_scale"
    "|snes_(fd|fd_color|mf)"
)


def _factorization_options(ranks: int) -> dict[str, Any]:
    """A saddle point needs pivots, which PETSc's own LU does not look for."""
    if PETSc.Sys.hasExternalPackage("mumps"):
        # Room for delayed pivots; and a pressure may be fixed only up to a constant.
        return {
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": 100,
            "mat_mumps_icntl_24": 1,
        }
    return {f"{'redundant_' * (ranks > 1)}pc_factor_shift_type": "nonzero"}


def _use_lu(pc: PETSc.PC) -> None:
    has_mumps = PETSc.Sys.hasExternalPackage("mumps")
    pc.setType("lu" if has_mumps or pc.comm.size == 1 else "redundant")
    if has_mumps:
        pc.setFactorSolverType("mumps")


def choose(pc: PETSc.PC, assembler: Assembler, may_use_multigrid: bool = True) -> dict[str, Any]:
    """Before the PC reads its options. Gives those that it should have while it is used."""
    space, layout = assembler.space, assembler.space.layout
    if isinstance(assembler.equations, WeakForm):
        is_continuous = not layout.support.all(axis=1).all()
        limits = _MOST_TO_FACTOR if len(layout.fields) == 1 and is_continuous else {}
        fallback = _use_lu
    else:
        limits = _MOST_FOR_ILU if layout.degree > 1 else _MOST_FOR_ILU_AT_DEGREE_1
        fallback = multigrid.use_ilu
    if not is_set(pc, _OPTIONS_AGAINST):
        if may_use_multigrid and space.size > limits.get(space.mesh.dimension, np.inf):
            pc.setType("mg")
            pc.setAttr("fallback", None if is_set(pc, "(pc_)?mg_.*") else fallback)
        elif fallback is _use_lu:  # ILU is PETSc's default
            fallback(pc)
    may_factor = fallback is _use_lu and (
        PETSc.Options(pc.getOptionsPrefix()).getString("pc_type", pc.getType() or "") == "lu"
        or pc.getType() in ("mg", "redundant")
    )
    return _factorization_options(pc.comm.size) if may_factor else {}


def has_fallback(pc: PETSc.PC) -> bool:
    """Whether it is multigrid, by our choice."""
    return pc.getType() == "mg" and pc.getAttr("fallback") is not None


def refill(
    pc: PETSc.PC,
    assembler: Assembler,
    state: State,
    operators: Sequence[PETSc.Mat],
    is_filled: bool = False,
) -> None:
    space = assembler.space
    multigrid.refill(pc, space, operators, assembler.cell_matrices(state), is_filled)
    if pc.getType() != "fieldsplit" or len(space.layout.components) == 1:
        return
    if not pc.getAttr("has_splits") and not is_set(pc, r"pc_fieldsplit_(\d+_fields|detect_.*)"):
        pc.setAttr("has_splits", True)
        parts = splits(space)
        names = getattr(assembler.equations, "names", None) or ()
        names = names if len(names) == len(parts) else map(str, range(len(parts)))
        pc.setFieldSplitIS(*zip(names, parts, strict=True))
        for part in parts:
            part.destroy()
        diagonal = operators[1].getDiagonal()
        is_saddle = space.comm.allreduce(int((diagonal.array_r == 0).sum()))
        diagonal.destroy()
        if is_saddle and not is_set(pc, "pc_fieldsplit_schur_precondition"):
            # The default is that block. The newer versions have only the longer name.
            types = getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType
            pc.setFieldSplitSchurPreType(types.SELFP)
