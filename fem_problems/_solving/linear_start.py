"""The solution of a linear PDE without its matrix, so that an initial guess costs little memory.

CG, preconditioned by the diagonal plus algebraic multigrid on the much smaller P1 problem.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.interpolation import interpolation
from .._assembly.matrices import Target, fill, zero_matrix
from .._assembly.origins import marked
from .._assembly.parameters import Parameters
from .._assembly.vectors import vector_of
from .._pde import PDE, SuggestedStart
from . import coarse_solver
from .options import defaults
from .owner import Owner

_FALL = 1e-11


class _Operator:
    def __init__(self, assembler: Assembler, zero: PETSc.Vec) -> None:
        self._assembler = assembler
        self._offset = np.empty(assembler.space.owned)  # from the load and Dirichlet values
        assembler.residual(assembler.state(zero), self._offset)

    def mult(self, _: PETSc.Mat, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self._assembler.residual_of(v, out)
        out.array[:] -= self._offset


def _multigrid(assembler: Assembler, zero: PETSc.Vec, owner: Owner) -> PETSc.PC:
    """In degree 1, with the assembled matrix."""
    space = assembler.space
    matrix, pc = owner.keep(zero_matrix(space)), owner.keep(PETSc.PC().create(space.comm))
    fill([Target(space, matrix)], assembler.cell_matrices(assembler.state(zero)))
    pc.setOptionsPrefix("start_")
    pc.setOperators(matrix)
    with defaults(pc, coarse_solver.choose(pc, space, matrix, skew=0.0)):
        pc.setFromOptions()
        pc.setUp()
    return pc


class _TwoLevels:
    def __init__(self, pde: PDE, on_fine: Assembler, zero: PETSc.Vec, owner: Owner) -> None:
        self._diagonal, fine = on_fine.diagonal(on_fine.state(zero)), on_fine.space
        coarse = owner.keep(fine.of_degree(1))
        self._has_coarse_level = coarse.size > 0
        if not self._has_coarse_level:
            return
        assembler = Assembler(
            replace(pde, load=0.0, neumann={}, point_loads={}), coarse, on_fine.parameters
        )
        self._restricted, self._correction = (
            owner.keep(coarse.vector()),
            owner.keep(coarse.vector()),
        )
        self._multigrid = _multigrid(assembler, self._correction, owner)
        self._interpolation = owner.keep(interpolation(coarse, fine))

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        np.divide(residual.array_r, self._diagonal, out=out.array)
        if self._has_coarse_level:
            self._interpolation.multTranspose(residual, self._restricted)
            self._multigrid.apply(self._restricted, self._correction)
            self._interpolation.multAdd(self._correction, out, out)


def initial_guess(assembler: Assembler, fall: float | None = None) -> PETSc.Vec:
    """A new vector: what the equations' `start` gives, or zero."""
    equations, space = assembler.equations, assembler.space
    if isinstance(equations.start, PDE):
        return marked(
            _solve_linear(equations.start, assembler, fall or _FALL), space, space.fixed.copy()
        )
    if isinstance(equations, PDE):
        return marked(space.vector(), space, None)
    return vector_of(equations.start, space)


def _solve_linear(pde: PDE, problem: Assembler, fall: float) -> PETSc.Vec:
    """On the problem's space, with its parameters unless the PDE has its own."""
    space, parameters = problem.space, problem.parameters
    if pde.parameters:
        parameters = Parameters(space.mesh, space.layout, parameters.rule)
        parameters.space = space
        parameters.declare(pde.parameters)
    assembler = Assembler(pde, space, parameters, problem.batches)
    solution, sizes = space.vector(), (space.owned, space.size)
    with Owner() as scratch:
        rhs = scratch.keep(space.vector())
        assembler.residual_of(solution, rhs)
        rhs.scale(-1)
        ksp = scratch.keep(PETSc.KSP().create(space.comm))
        ksp.setOptionsPrefix("start_")
        if space.layout.degree == 1 and isinstance(pde, SuggestedStart):  # known to be linear
            ksp.setPC(_multigrid(assembler, solution, scratch))
        else:
            operator = _Operator(assembler, solution)
            matrix = PETSc.Mat().createPython((sizes, sizes), operator, comm=space.comm)
            ksp.setOperators(scratch.keep(matrix).setUp())
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(_TwoLevels(pde, assembler, solution, scratch))
        ksp.setType("cg")
        ksp.setTolerances(rtol=fall, max_it=2000)
        ksp.solve(rhs, solution)
        if ksp.getConvergedReason() < 0:
            raise ValueError(
                "CG did not solve the PDE given as `start`: "
                "it must be linear, symmetric and positive definite"
            ) from assembler.failure
    return solution
