"""A problem's SNES, and the defaults that it gets from its method, preconditioner and bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.matrices import zero_matrix
from .._assembly.matrix_free import MatrixFreeJacobian
from .._assembly.terms import State
from .._pde import PDE
from . import preconditioners
from .bounds import Bounds
from .settings import is_reduced_newton, select, uses_pc

# What a PDE's residual costs, in matrix products.
_RESIDUAL_PRODUCTS = 3.0


def attach(
    solver: Any,
    snes_of: Callable[[Any], PETSc.SNES],
    assembler: Assembler,
    jacobian: MatrixFreeJacobian | None = None,
) -> PETSc.Vec:
    """Give a SNES or TS a DM, so that it makes a matrix only if it needs one. Gives a vector."""
    space = assembler.space
    layout, residual = PETSc.DMShell().create(space.comm), space.vector()
    layout.setGlobalVector(residual)
    layout.setCreateMatrix(lambda _: jacobian.matrix if jacobian else zero_matrix(space))
    solver.setDM(layout)
    if isinstance(assembler.equations, PDE):
        # For a solver that weighs residuals against matrix products. PETSc counts neither.
        snes_of(solver).setAttr("residual_products", _RESIDUAL_PRODUCTS)
    return residual


def forget_residual_norm(snes: PETSc.SNES) -> None:
    """Before a linear solve. If a right PC fails on some ranks, only those would compute it anew,
    and wait for the others for ever.
    """
    snes.getFunction()[0].stateIncrease()


def refill_jacobian(
    snes: PETSc.SNES, assembler: Assembler, state: State, operators: Sequence[PETSc.Mat]
) -> None:
    preconditioners.refill(preconditioners.next_pc(snes.getKSP()), assembler, state, operators)
    snes.setAttr("has_jacobian", True)
    forget_residual_norm(snes)


def make_snes(
    assembler: Assembler,
    state_of: Callable[[PETSc.Vec], State] | None = None,
    jacobian: MatrixFreeJacobian | None = None,
) -> PETSc.SNES:
    state = state_of or assembler.state

    def refill(snes: PETSc.SNES, u: PETSc.Vec, *operators: PETSc.Mat) -> None:
        refill_jacobian(snes, assembler, state(u), operators)

    snes = PETSc.SNES().create(assembler.space.comm)
    residual = attach(snes, lambda itself: itself, assembler, jacobian)
    snes.setFunction(lambda _, u, f: assembler.residual(state(u), f.array), residual)
    snes.setJacobian(refill)
    return snes


def equip(
    snes: PETSc.SNES,
    assembler: Assembler,
    method: Any,
    bounds: Bounds | None,
    may_use_multigrid: bool = True,
) -> dict[str, Any]:
    """Before it reads its options. Gives those that it should have while it is used."""
    options: dict[str, Any] = {}
    if bounds:
        bounds.give_to(snes)
        # PETSc's default is 1e-8, in whatever units. Projection puts a value right on its bound.
        options["snes_vi_zero_tolerance"] = 0
    select(snes, method, bounds is not None)
    if uses_pc(snes):
        may_use_multigrid &= not is_reduced_newton(snes)
        options |= preconditioners.choose(snes.getKSP().getPC(), assembler, may_use_multigrid)
    return options
