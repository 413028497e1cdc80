"""PETSc's multigrid on the hierarchy in degree, with algebraic multigrid below degree 1."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.interpolation import cell_interpolation, interpolation
from .._assembly.matrices import CellMatrices, Target, fill, zero_matrix
from .._assembly.space import Space
from .flow import Flow, flow_in
from .options import defaults, is_set

# A coarse problem this small is factored.
_MOST_TO_FACTOR = 2_000


def use_ilu(pc: PETSc.PC) -> None:
    pc.setType("ilu" if pc.comm.size == 1 else "bjacobi")


def refill(
    pc: PETSc.PC,
    space: Space,
    operators: Sequence[PETSc.Mat],
    cell_matrices: CellMatrices,
    is_filled: bool,
) -> None:
    """Fill the second operator, and give a PC of type mg its levels' matrices in the same pass.

    PETSc's Galerkin product would be as fast, but keeps as much memory as the matrix has.
    """
    operator, matrix = operators
    hierarchy = _Hierarchy.of(pc, space)
    targets = [Target(space, matrix)] * (not is_filled) + (hierarchy.coarse if hierarchy else [])
    if targets:
        fill(targets, cell_matrices)
    if operator != matrix and not is_filled:
        operator.assemble()
    if hierarchy:
        hierarchy.suit(pc, operator, matrix)


def _has_interpolation(pc: PETSc.PC) -> bool:
    try:
        return pc.getMGLevels() > 1 and bool(pc.getMGInterpolation(1))
    except PETSc.Error:
        return False


class _Hierarchy:
    def __init__(self, pc: PETSc.PC, space: Space) -> None:
        self._space, self._flow = space, Flow.NONE
        self._is_asked = pc.getMGLevels() > 1 or is_set(pc, "pc_mg_levels")
        # There are no more levels than degrees.
        wanted = pc.getMGLevels() if self._is_asked else 2
        degrees = np.unique(np.geomspace(space.layout.degree, 1, wanted).round())[:-1]
        lower = [space.of_degree(int(degree)) for degree in degrees]
        self.coarse = [
            Target(s, zero_matrix(s), cell_interpolation(s, space)) for s in lower if s.size
        ]
        self._is_set_up = False

    @classmethod
    def of(cls, pc: PETSc.PC, space: Space) -> _Hierarchy | None:
        if pc.getType() != "mg":
            return None
        if pc.getAttr("hierarchy") is None and not _has_interpolation(pc):  # the user's own
            pc.setAttr("hierarchy", cls(pc, space))
        return pc.getAttr("hierarchy")

    def suit(self, pc: PETSc.PC, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        """Set the PC up, unless it is already, for a flow at least as strong as the matrix has."""
        flow = flow_in(matrix)
        is_intact = pc.getMGLevels() and pc.getMGCoarseSolve().getAttr("is_set_up")
        if is_intact and flow <= self._flow:
            return
        if flow == Flow.DOMINANT and (fallback := pc.getAttr("fallback")):
            fallback(pc)
            return
        if self._is_set_up:  # only this makes PETSc forget its last set-up
            pc.setType("none")
            pc.setType("mg")
        self._flow, self._is_set_up = flow, True
        coarse = [] if flow == Flow.DOMINANT and not self._is_asked else self.coarse
        self._set_levels(pc, coarse)
        if coarse and len(self._space.layout.components) == 1:
            # Sweeps by blocks of like rows take half as long again, and store the blocks' inverses.
            matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
        options = _choose_coarse_solver(pc, coarse[0].space if coarse else self._space, flow)
        pc.setOperators(operator, matrix)
        with defaults(pc.getMGCoarseSolve(), options):
            pc.setUp()
        pc.getMGCoarseSolve().setAttr("is_set_up", True)

    def _set_levels(self, pc: PETSc.PC, coarse: list[Target]) -> None:
        with defaults(pc, {"pc_mg_galerkin": "external", "pc_use_amat": False}):
            pc.setMGLevels(len(coarse) + 1)
            pc.setFromOptions()
        pc.setMGLevels(len(coarse) + 1)  # -pc_mg_levels may ask for more than there are
        for level, pair in enumerate(pairwise([*(c.space for c in coarse), self._space]), 1):
            transfer = interpolation(*pair)
            pc.setMGInterpolation(level, transfer)
            transfer.destroy()
            if not is_set(pc, "pc_mg_galerkin"):
                pc.getMGSmoother(level - 1).setOperators(coarse[level - 1].matrix)
            if not is_set(pc, f"mg_(levels|levels_{level}|fine)_(ksp|pc)_type"):
                _smooth_by_gauss_seidel(pc.getMGSmoother(level))


def _smooth_by_gauss_seidel(smoother: PETSc.KSP) -> None:
    """It needs no estimate of eigenvalues, and bears more convection than Chebyshev's method."""
    smoother.setType("richardson")
    smoother.setTolerances(max_it=1)
    smoother.getPC().setType("sor")


def _choose_coarse_solver(pc: PETSc.PC, space: Space, flow: Flow) -> dict[str, Any]:
    """Gives the options that it needs."""
    coarse = pc.getMGCoarseSolve()
    coarse.setOptionsPrefix(f"{pc.getOptionsPrefix() or ''}mg_coarse_")  # also of a single level
    coarse.setType("preonly")
    if space.size <= _MOST_TO_FACTOR:
        coarse.getPC().setType("lu" if pc.comm.size == 1 else "redundant")
    elif flow == Flow.DOMINANT:
        use_ilu(coarse.getPC())
    else:
        return use_algebraic_multigrid(coarse.getPC(), space, flow)
    return {}


def use_algebraic_multigrid(pc: PETSc.PC, space: Space, flow: Flow) -> dict[str, Any]:
    """Gives the options that it needs."""
    pc.setType("gamg")
    options: dict[str, Any] = {"pc_gamg_reuse_interpolation": True}
    if space.mesh.dimension < 3:
        # With large aggregates the iterations grow with the size. In 3D, small ones fill in.
        options["pc_gamg_aggressive_coarsening"] = 0
    # A system's coarse matrices can be singular, which only GAMG's own smoother bears.
    if len(space.layout.components) > 1 or is_set(pc, "mg_levels_(ksp|pc)_type"):
        return options
    # On coarse enough levels any flow dominates, and ILU copes with that.
    smoother = "sor" if flow == Flow.NONE else "bjacobi"
    return options | {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": smoother}
