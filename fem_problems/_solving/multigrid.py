"""PETSc's multigrid on the hierarchy in degree."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, starmap

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.interpolation import cell_interpolation, interpolation
from .._assembly.matrices import Target, fill, zero_matrix
from .._assembly.matrix_free import MatrixFreeJacobian
from .._assembly.space import Space
from .._assembly.terms import State
from . import coarse_solver, smoothers
from .flow import Flow, flow_of, skew_share
from .options import defaults, is_set


def refill(
    pc: PETSc.PC,
    assembler: Assembler,
    state: State,
    operators: Sequence[PETSc.Mat],
    is_filled: bool,
) -> None:
    """Fill the second operator, and give a PC of type mg its levels' matrices in the same pass.

    PETSc's Galerkin product would be as fast, but keeps as much memory as the matrix has.
    """
    (operator, matrix), space = operators, assembler.space
    hierarchy = _Hierarchy.of(pc, space)
    jacobian = matrix.getPythonContext() if matrix.getType() == "python" else None
    if isinstance(jacobian, MatrixFreeJacobian):
        if not (hierarchy and hierarchy.suits_matrix_free(pc, operators, jacobian, state)):
            jacobian.refuse()
            pc.setType("none")
        return
    targets = [Target(space, matrix)] * (not is_filled) + (hierarchy.coarse if hierarchy else [])
    if targets:
        fill(targets, assembler.cell_matrices(state))
    if operator != matrix and not is_filled:
        operator.assemble()
    if hierarchy:
        hierarchy.suit(pc, operators)


def _has_interpolation(pc: PETSc.PC) -> bool:
    try:
        return pc.getMGLevels() > 1 and bool(pc.getMGInterpolation(1))
    except PETSc.Error:
        return False


class _Hierarchy:
    def __init__(self, pc: PETSc.PC, space: Space) -> None:
        self._space, self._skew = space, math.nan
        self._is_asked = pc.getMGLevels() > 1 or is_set(pc, "pc_mg_levels")
        # There are no more levels than degrees.
        wanted = pc.getMGLevels() if self._is_asked else 2
        degrees = np.unique(np.geomspace(space.layout.degree, 1, wanted).round())[:-1]
        lower = [space.of_degree(int(degree)) for degree in degrees]
        self.coarse = [
            Target(s, zero_matrix(s), cell_interpolation(s.layout, space.layout)[0])
            for s in lower
            if s.size
        ]

    @classmethod
    def of(cls, pc: PETSc.PC, space: Space) -> _Hierarchy | None:
        if pc.getType() != "mg":
            return None
        if pc.getAttr("hierarchy") is None and not _has_interpolation(pc):  # the user's own
            pc.setAttr("hierarchy", cls(pc, space))
        return pc.getAttr("hierarchy")

    def suit(self, pc: PETSc.PC, operators: Sequence[PETSc.Mat]) -> None:
        skew = skew_share(matrix := operators[1])
        if flow_of(skew) == Flow.DOMINANT:
            if fallback := pc.getAttr("fallback"):
                fallback(pc)
                return
        elif self.coarse:
            skew = min(skew_share(self.coarse[0].matrix), 1)
        if self._bears(pc, skew):
            return
        coarse = [] if flow_of(skew) == Flow.DOMINANT and not self._is_asked else self.coarse
        by_lines = coarse and smoothers.needs_line_smoothing(self._space)
        if coarse and len(self._space.layout.components) == 1:
            # Sweeps by blocks of like rows take half as long again, and store the blocks' inverses.
            matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
        smoother = smoothers.FOR_STRETCHED_CELLS if by_lines else smoothers.GAUSS_SEIDEL
        pairs = pairwise([*(c.space for c in coarse), self._space])
        self._set_levels(pc, coarse, skew, starmap(interpolation, pairs))
        self._set_up(pc, operators, coarse, smoothers.on_levels(pc, smoother))

    def suits_matrix_free(
        self, pc: PETSc.PC, operators: Sequence[PETSc.Mat], jacobian: MatrixFreeJacobian, at: State
    ) -> bool:
        if len(self.coarse) != 1:
            return False
        space, matrix, weights = self.coarse[0]
        assert weights is not None
        fill([Target(space, matrix)], jacobian.linearize(at, weights))
        operators[1].assemble()
        if flow_of(skew := skew_share(matrix)) == Flow.DOMINANT:
            return False
        degree, interval = self._space.layout.degree, {}
        if not is_set(pc, r"mg_levels_(ksp_chebyshev|esteig)_.*"):
            interval = smoothers.chebyshev_interval(jacobian.for_smoothing, degree)
        if self._bears(pc, skew):
            with defaults(smoother := pc.getMGSmoother(1), interval):
                smoother.setFromOptions()
            return True
        self._set_levels(pc, self.coarse, skew, [jacobian.interpolation(space, weights)])
        pc.getMGSmoother(1).setOperators(jacobian.for_smoothing)
        options = smoothers.matrix_free(degree) | interval
        # A second cycle of GAMG costs little here, and saves up to a third of the steps.
        below = {"pc_mg_multiplicative_cycles": 2} if not space.mesh.coarser else {}
        with defaults(pc.getMGCoarseSolve(), below):
            self._set_up(
                pc, operators, self.coarse, {f"mg_levels_{k}": v for k, v in options.items()}
            )
        return True

    def _bears(self, pc: PETSc.PC, skew: float) -> bool:
        """Whether the PC is set up already, for a flow at least as strong."""
        is_intact = pc.getMGLevels() > 0 and pc.getMGCoarseSolve().getAttr("is_set_up")
        if not is_intact or flow_of(skew) > flow_of(self._skew):
            return False
        meshes = pc.getMGCoarseSolve().getPC()
        count = meshes.getMGLevels() - 1 if meshes.getType() == "mg" else 0
        return count <= coarse_solver.meshes_that_resolve(skew)

    def _set_levels(
        self, pc: PETSc.PC, coarse: list[Target], skew: float, transfers: Iterable[PETSc.Mat]
    ) -> None:
        if not math.isnan(self._skew):  # only this makes PETSc forget its last set-up
            pc.setType("none")
            pc.setType("mg")
        self._skew = skew
        with defaults(pc, {"pc_mg_galerkin": "external", "pc_use_amat": False}):
            pc.setMGLevels(len(coarse) + 1)
            pc.setFromOptions()
        pc.setMGLevels(len(coarse) + 1)  # -pc_mg_levels may ask for more than there are
        for level, transfer in enumerate(transfers, 1):
            pc.setMGInterpolation(level, transfer)
            if transfer.getType() != "python":  # which belongs to the Jacobian
                transfer.destroy()
            if not is_set(pc, "pc_mg_galerkin"):
                pc.getMGSmoother(level - 1).setOperators(coarse[level - 1].matrix)

    def _set_up(
        self,
        pc: PETSc.PC,
        operators: Sequence[PETSc.Mat],
        coarse: list[Target],
        options: smoothers.Options,
    ) -> None:
        ksp = pc.getMGCoarseSolve()
        ksp.setOptionsPrefix(f"{pc.getOptionsPrefix() or ''}mg_coarse_")  # also of a single level
        ksp.setType("preonly")
        space, matrix = coarse[0][:2] if coarse else (self._space, operators[1])
        below = coarse_solver.choose(ksp.getPC(), space, matrix, self._skew)
        pc.setOperators(*operators)
        with defaults(pc, _by_level(pc, options)), defaults(ksp, below):
            pc.setUp()
        ksp.setAttr("is_set_up", True)


def _by_level(pc: PETSc.PC, options: smoothers.Options) -> smoothers.Options:
    """Without the levels whose type the user has chosen, and the options that they have set."""
    levels = range(1, pc.getMGLevels())
    return {
        name.replace("mg_levels_", f"mg_levels_{level}_"): value
        for level in levels
        if not is_set(pc, f"mg_(levels_{level}|fine)_(ksp|pc)_type")
        for name, value in options.items()
        if not is_set(pc, name.replace("mg_levels_", "mg_(levels|fine)_"))
    }
