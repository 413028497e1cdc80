"""What solves a problem of degree 1 inside multigrid: LU, coarser meshes, or GAMG."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._assembly.space import Space
from . import smoothers
from .flow import Flow, flow_of
from .geometric_levels import geometric_levels
from .options import is_set
from .smoothers import Options

# A problem this small is factored.
_MOST_TO_FACTOR = 2_000
# Shares of a row.
_ZERO_PIVOT, _SHIFT = 1e-10, 1e-7


def use_ilu(pc: PETSc.PC) -> None:
    pc.setType("ilu" if pc.comm.size == 1 else "bjacobi")


def meshes_that_resolve(skew: float) -> float:
    """How many coarser ones. The share of the skew part doubles with each."""
    return math.inf if flow_of(skew) == Flow.NONE else math.floor(-math.log2(min(skew, 1)))


def choose(pc: PETSc.PC, space: Space, matrix: PETSc.Mat, skew: float) -> Options:
    """Gives the options that it needs. `skew` is the matrix's `skew_share`."""
    if space.size <= _MOST_TO_FACTOR:
        return _use_lu(pc)
    if (flow := flow_of(skew)) == Flow.DOMINANT:
        use_ilu(pc)
        return {}
    if smoothers.needs_line_smoothing(space):  # aggregates suit it better than coarser meshes
        lines = smoothers.on_levels(pc, smoothers.FOR_STRETCHED_CELLS)
        return use_algebraic_multigrid(pc, space, flow) | (lines if flow == Flow.NONE else {})
    options = _use_coarser_meshes(pc, space, matrix, skew)
    return use_algebraic_multigrid(pc, space, flow) if options is None else options


def _use_lu(pc: PETSc.PC) -> Options:
    pc.setType("lu" if pc.comm.size == 1 else "redundant")
    return {}


def _shift_if_singular(matrix: PETSc.Mat) -> Options:
    """With no Dirichlet values, a pivot of mere rounding would blow up the constant."""
    diagonal, prefix = matrix.getDiagonal(), "redundant_" * (matrix.comm.size > 1)
    mean = diagonal.norm(PETSc.NormType.NORM_1) / diagonal.getSize()
    diagonal.destroy()
    options = {"shift_type": "nonzero", "zeropivot": _ZERO_PIVOT, "shift_amount": _SHIFT * mean}
    return {f"{prefix}pc_factor_{name}": value for name, value in options.items()}


def _use_coarser_meshes(
    pc: PETSc.PC, space: Space, matrix: PETSc.Mat, skew: float
) -> Options | None:
    wanted = PETSc.Options(pc.getOptionsPrefix()).getString("pc_type", "mg")
    if wanted != "mg" or is_set(pc, "pc_gamg_.*"):
        return None
    transfers = geometric_levels(space, meshes_that_resolve(skew), _MOST_TO_FACTOR)
    is_small = bool(transfers) and transfers[-1].getSize()[1] <= _MOST_TO_FACTOR
    # A system's GAMG needs the rigid motions, which PETSc's Galerkin matrices do not have.
    is_of_use = is_small or (transfers and len(space.layout.components) == 1)
    if is_of_use:
        pc.setType("mg")
        pc.setMGLevels(len(transfers) + 1)
        for level, transfer in enumerate(reversed(transfers), 1):
            pc.setMGInterpolation(level, transfer)
    for transfer in transfers:
        transfer.destroy()
    if not is_of_use:
        return None
    last = pc.getMGCoarseSolve().getPC()
    if is_small:
        below = _use_lu(last) | _shift_if_singular(matrix)
    else:
        below = use_algebraic_multigrid(last, space, flow_of(skew))
    options = {"pc_mg_galerkin": "both"} | smoothers.on_levels(pc, smoothers.GAUSS_SEIDEL)
    return options | {f"mg_coarse_{name}": value for name, value in below.items()}


def use_algebraic_multigrid(pc: PETSc.PC, space: Space, flow: Flow) -> Options:
    """Gives the options that it needs."""
    pc.setType("gamg")
    options: Options = {"pc_gamg_reuse_interpolation": True}
    if space.mesh.dimension < 3:
        # With large aggregates the iterations grow with the size. In 3D, small ones fill in.
        options["pc_gamg_aggressive_coarsening"] = 0
    # A system's coarse matrices can be singular, which only GAMG's own smoother bears.
    if len(space.layout.components) > 1:
        return options
    smoother = smoothers.GAUSS_SEIDEL if flow == Flow.NONE else smoothers.ILU
    return options | smoothers.on_levels(pc, smoother | {"ksp_max_it": 2})
