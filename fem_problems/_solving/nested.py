"""Nested iteration: an initial guess from the same PDE on a coarser mesh, or in degree 1."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace

from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.conditions import OnUnknowns
from .._assembly.interpolation import on_finer_cells
from .._assembly.layout import FiniteElementField
from .._assembly.quadrature_fields import QuadratureField
from .._mesh.part import Coarsening
from .._pde import PDE, SuggestedStart

# The coarse problem has at most this share of the cells, so that it costs little.
_SHARE_OF_CELLS = 1 / 8


def _carries_over(assembler: Assembler) -> bool:
    """Whether the equations are known apart from this mesh, and the user has given no start."""
    pde, parameters = assembler.equations, assembler.parameters.varying.values()
    return (
        isinstance(pde, PDE)
        and (pde.start is None or isinstance(pde.start, SuggestedStart))
        and not any(isinstance(p, FiniteElementField | QuadratureField) for p in parameters)
        and not any(isinstance(c, OnUnknowns) for c in assembler.space.dirichlet)
    )


def nested_guess(
    assembler: Assembler,
    solve: Callable[[Assembler], PETSc.Vec | None],
    is_linear: Callable[[], bool],
) -> PETSc.Vec | None:
    """A new vector, or None. Whatever fails on the coarse level is for the fine one to report."""
    if not _carries_over(assembler):
        return None
    space, mesh, steps = assembler.space, assembler.space.mesh, list[Coarsening]()
    while mesh.coarser and 2.0 ** (-mesh.dimension * len(steps)) > _SHARE_OF_CELLS:
        steps.append(mesh.coarser)
        mesh = mesh.coarser.mesh
    degree = space.layout.degree if steps else 1
    # Degree 1 saves Newton's steps, but hardly an iteration of a linear solve.
    if not steps and (space.layout.degree == 1 or is_linear()):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pde = replace(assembler.equations, parameters=assembler.parameters.known)
            coarse = Assembler.of(pde, mesh, degree)
            u = solve(coarse)
    except Exception:  # which every rank has
        return None
    if u is not None:
        layout, coefficients = coarse.space.layout, coarse.space.cell_values(u)
        u.destroy()
        for step in reversed(steps):
            coefficients = on_finer_cells(coefficients, layout, step)
        if not steps:
            coefficients = FiniteElementField(layout, coefficients).interpolated(space.layout)
        u = space.from_cells(coefficients)
    coarse.space.destroy()
    return u
