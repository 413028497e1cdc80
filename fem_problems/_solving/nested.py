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
from .failure import leaving_errors_to_the_next_attempt
from .owner import Owner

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
    field = None
    with leaving_errors_to_the_next_attempt(), warnings.catch_warnings(), Owner() as scratch:
        warnings.simplefilter("ignore")
        pde = replace(assembler.equations, parameters=assembler.parameters.known)
        coarse = Assembler.of(pde, mesh, degree)
        scratch.keep(coarse.space)
        if u := solve(coarse):
            field = FiniteElementField(
                coarse.space.layout, coarse.space.cell_values(scratch.keep(u))
            )
    if field is None:
        return None
    coefficients = field.coefficients if steps else field.interpolated(space.layout)
    for step in reversed(steps):
        coefficients = on_finer_cells(coefficients, space.layout, step)
    return space.from_cells(coefficients)
