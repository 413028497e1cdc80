"""Interpolations between the spaces of degree 1 on a mesh and on those that it was refined from."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._assembly.conditions import OnUnknowns
from .._assembly.interpolation import cell_interpolation, interpolation
from .._assembly.space import Space
from .._mesh.part import Coarsening


def _coarser(space: Space, step: Coarsening) -> Space:
    """A node is fixed where the fine one at the same place is."""
    layout = space.layout
    weights = cell_interpolation(layout, layout, step.corners)
    is_same_node = (weights == 1) & (np.count_nonzero(weights, axis=2) == 1)[..., None]
    slot, cell = np.nonzero(space.cell_nodes >= space.free)
    index, coarse_slot = np.nonzero(is_same_node[step.kinds[cell], slot])
    is_fixed = np.zeros((layout.size, step.mesh.cells.shape[1]), bool)
    is_fixed[coarse_slot, step.parents[cell[index]]] = True
    return Space(step.mesh, layout, [OnUnknowns("", layout, is_fixed, 0.0)], {}, warns=False)


def geometric_levels(space: Space, most: float, small_enough: int) -> list[PETSc.Mat]:
    """From the finest down, for at most so many coarser meshes."""
    layout, found, fine = space.layout, list[PETSc.Mat](), space
    linear = layout.shape.lagrange[0]
    if (layout.support.sum(axis=1) > 1).any() or any(
        type(component.element) is not linear for component in layout.components
    ):
        return found
    while fine.mesh.coarser and fine.size > small_enough and len(found) + 1 <= most:
        coarse = _coarser(fine, fine.mesh.coarser)
        if coarse.size:
            found.append(interpolation(coarse, fine))
        if fine is not space:
            fine.destroy()
        fine = coarse
    if fine is not space:
        fine.destroy()
    return found
