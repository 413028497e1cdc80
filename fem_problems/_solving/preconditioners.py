"""The default preconditioner, and what any preconditioner is told with each Jacobian."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.fields import splits
from .._assembly.space import Space
from .._assembly.terms import State
from .._weak_form import WeakForm
from . import multigrid, saddle_point
from .coarse_solver import use_ilu
from .factorization import factorization_options, use_lu
from .options import is_set

# By dimension: up to this many unknowns, ILU measures as fast as multigrid on a PDE. At degree 1
# its steps are fewer, and algebraic multigrid has to take the whole matrix.
_MOST_FOR_ILU = {2: 10_000, 3: 40_000}
_MOST_FOR_ILU_AT_DEGREE_1 = {2: 200_000, 3: 3_000_000}  # the last is extrapolated
# Nothing is known of a weak form's matrix, so it is factored for as long as that is cheap.
_MOST_TO_FACTOR = {2: 100_000, 3: 30_000}
_MOST_TO_KEEP_FACTORED = {2: 100_000, 3: 10_000}
# There the block preconditioner is about as fast as LU, in less memory.
_MOST_TO_FACTOR_IN_A_FLOW = {2: 200_000, 3: 25_000}
# They name a PC, tune ILU, need M's transpose, or put another matrix in the place of ours.
_OPTIONS_AGAINST = (
    "pc_type|pc_factor_.*|pc_bjacobi_.*|sub_.*|ksp_.*_normal|ksp_diagonal_scale"
    "|snes_(fd|fd_color|mf)"
)


def _candidate(pc: PETSc.PC, assembler: Assembler) -> tuple[str, dict[int, int]]:
    """The type of PC that scales on this problem, and by dimension the size from which it pays."""
    layout = assembler.space.layout
    if not isinstance(assembler.equations, WeakForm):
        return "mg", _MOST_FOR_ILU if layout.degree > 1 else _MOST_FOR_ILU_AT_DEGREE_1
    if saddle_point.velocity_field(layout) is not None and saddle_point.suits_options(pc):
        return "fieldsplit", _MOST_TO_FACTOR_IN_A_FLOW
    is_continuous = not layout.support.all(axis=1).all()
    return "mg", _MOST_TO_FACTOR if len(layout.fields) == 1 and is_continuous else {}


def choose(pc: PETSc.PC, assembler: Assembler, may_use_multigrid: bool = True) -> dict[str, Any]:
    """Before the PC reads its options. Gives those that it should have while it is used."""
    space, (kind, limits) = assembler.space, _candidate(pc, assembler)
    fallback = use_lu if isinstance(assembler.equations, WeakForm) else use_ilu
    options: dict[str, Any] = {}
    if not is_set(pc, _OPTIONS_AGAINST):
        if may_use_multigrid and space.size > limits.get(space.mesh.dimension, np.inf):
            pc.setType(kind)
            is_tuned = kind == "mg" and is_set(pc, "(pc_)?mg_.*")
            pc.setAttr("fallback", None if is_tuned else fallback)
            options = saddle_point.options_for(pc) if kind == "fieldsplit" else {}
        elif fallback is use_lu:  # ILU is PETSc's default
            fallback(pc)
    may_factor = fallback is use_lu and (
        PETSc.Options(pc.getOptionsPrefix()).getString("pc_type", pc.getType() or "") == "lu"
        or pc.getType() in ("mg", "fieldsplit", "redundant")
    )
    is_flow = may_factor and saddle_point.velocity_field(space.layout) is not None
    return options | (factorization_options(pc.comm.size, is_flow) if may_factor else {})


def is_cheap_to_factor(space: Space) -> bool:
    """For many solves with one matrix."""
    return space.size <= _MOST_TO_KEEP_FACTORED.get(space.mesh.dimension, np.inf)


def use_lasting_factors(pc: PETSc.PC, assembler: Assembler) -> dict[str, Any]:
    """Gives the options that it needs. PETSc's own LU solves faster than MUMPS, with no pivots."""
    if pc.comm.size == 1 and len(assembler.space.layout.fields) == 1:
        pc.setType("none")  # which forgets the package
        pc.setType("lu")
        pc.setAttr("fallback", _use_pivots)
        # The rest are for the fallback: once MUMPS has met a null pivot, it never factors again.
        return factorization_options(1) | {"pc_factor_mat_solver_type": "petsc"}
    if isinstance(assembler.equations, WeakForm):
        return {}
    use_lu(pc)
    return factorization_options(pc.comm.size)


def _use_pivots(pc: PETSc.PC) -> None:
    pc.setType("none")
    pc.setAttr("fallback", None)
    use_lu(pc)


def has_fallback(pc: PETSc.PC) -> bool:
    """Whether it is multigrid, the block preconditioner or LU without pivots, by our choice."""
    fallback = pc.getAttr("fallback")
    return fallback is _use_pivots or (pc.getType() in ("mg", "fieldsplit") and bool(fallback))


def options_of_a_first_attempt(pc: PETSc.PC) -> dict[str, Any]:
    """For a solve that can start again. GARM's recoveries would only repeat a linear solve that
    fails, so they are left to the attempt with LU.
    """
    return {"snes_garm_globalization": "linesearch"} if _is_block_default(pc) else {}


def _is_block_default(pc: PETSc.PC) -> bool:
    return pc.getType() == "fieldsplit" and has_fallback(pc)


def fall_back(pc: PETSc.PC) -> bool:
    """In place, if it has a fallback."""
    if had_one := has_fallback(pc):
        pc.getAttr("fallback")(pc)
    return had_one


def next_pc(ksp: PETSc.KSP) -> PETSc.PC:
    """For a new Jacobian. Where the blocks have let a long solve fail, shorter steps may get by,
    but at hundreds of iterations each.
    """
    pc, was_long = ksp.getPC(), ksp.getIterationNumber() >= saddle_point.RESTART
    if was_long and ksp.getConvergedReason() < 0 and _is_block_default(pc):
        fall_back(pc)
    return pc


def release(pc: PETSc.PC) -> None:
    """Before its solver is destroyed. A traceback can keep that alive until the interpreter has
    ended, and PETSc crashes if the block preconditioner's Python parts are left till then.
    """
    if _is_block_default(pc):
        pc.reset()


def refill(
    pc: PETSc.PC,
    assembler: Assembler,
    state: State,
    operators: Sequence[PETSc.Mat],
    is_filled: bool = False,
) -> None:
    space = assembler.space
    multigrid.refill(pc, assembler, state, operators, is_filled)
    if pc.getType() != "fieldsplit" or len(space.layout.components) == 1:
        return
    if pc.getAttr("has_splits") or is_set(pc, r"pc_fieldsplit_(\d+_fields|detect_.*)"):
        return
    pc.setAttr("has_splits", True)
    names = getattr(assembler.equations, "names", None) or ()
    if not has_fallback(pc):
        _split(pc, space, names, operators[1])
    elif saddle_point.is_saddle_point(space, operators[1]):
        saddle_point.set_up(pc, assembler, names, operators)
    else:
        use_lu(pc)


def _split(pc: PETSc.PC, space: Space, names: Sequence[str], matrix: PETSc.Mat) -> None:
    """For the user's own -pc_type fieldsplit."""
    parts = splits(space)
    names = names if len(names) == len(parts) else [str(index) for index in range(len(parts))]
    pc.setFieldSplitIS(*zip(names, parts, strict=True))
    for part in parts:
        part.destroy()
    diagonal = matrix.getDiagonal()
    is_saddle = space.comm.allreduce(int((diagonal.array_r == 0).sum()))
    diagonal.destroy()
    if is_saddle:
        saddle_point.use_selfp(pc)
