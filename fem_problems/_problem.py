"""A PDE on a mesh: the algebraic problem that a solver sees."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._assembly.assembler import Assembler
from ._assembly.cells import Cells
from ._assembly.conditions import conditions
from ._assembly.matrices import Target, fill, zero_matrix
from ._assembly.reference import Tables
from ._assembly.space import Space
from ._collective import raise_together, together
from ._mesh.part import MeshPart
from ._output import gather, write_vtu
from ._pde import PDE, sample
from ._solving import multigrid
from ._solving.linear_start import solve_linear
from ._solving.settings import failure, select, set_tolerances, uses_pc

_RESIDUAL_PRODUCTS = 3.0
# A few rounding units: what the best of solves leaves in u.
_LAST_DIGITS = 4 * np.finfo(float).eps


class Problem:
    """f(u) = 0 for continuous finite elements of this degree, Dirichlet nodes eliminated.

    Every method is collective.
    """

    def __init__(self, pde: PDE, mesh: MeshPart, degree: int = 1) -> None:
        self._pde = pde
        self._space = Space(mesh, degree, conditions(mesh, pde.dirichlet, pde.neumann))
        if self._space.size == 0:
            raise ValueError("every node is on a Dirichlet boundary: use a finer mesh")
        self._cells = Cells(self._space)
        self._assembler = Assembler(pde, self._cells)

    @property
    def unknowns(self) -> int:
        return self._space.size

    def vector(self) -> PETSc.Vec:
        """A new zero vector."""
        return self._space.vector()

    def matrix(self) -> PETSc.Mat:
        """A new zero matrix with the Jacobian's pattern."""
        return zero_matrix(self._space)

    def initial_guess(self) -> PETSc.Vec:
        """A new vector: the solution of the PDE's `start`, or zero."""
        start = self._pde.start
        return self.vector() if start is None else solve_linear(start, self._cells)

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._assembler.residual(u, out)
        self.check()

    def jacobian(self, u: PETSc.Vec, out: PETSc.Mat) -> None:
        """Refill a matrix that `matrix` made."""
        fill([Target(self._space, out)], self._assembler.cell_matrices(u))
        self.check()

    def check(self) -> None:
        """Raise, on all ranks, any exception that the PDE's functions raised during a solve."""
        failure, self._assembler.failure = self._assembler.failure, None
        raise_together(self._space.comm, failure)

    def snes(self) -> PETSc.SNES:
        """A new SNES with the residual and Jacobian. It makes a matrix only if it needs one.

        If the PDE's functions raise, the solve diverges with NaN and `check` gives the cause.
        """
        assembler, space = self._assembler, self._space

        def refill(snes: PETSc.SNES, u: PETSc.Vec, *operators: PETSc.Mat) -> None:
            pc = snes.getKSP().getPC()
            multigrid.refill(pc, space, operators, lambda: assembler.cell_matrices(u))

        layout, residual = PETSc.DMShell().create(self._space.comm), self.vector()
        layout.setGlobalVector(residual)
        layout.setCreateMatrix(lambda _: zero_matrix(space))
        snes = PETSc.SNES().create(self._space.comm)
        snes.setDM(layout)
        snes.setFunction(lambda _, u, out: assembler.residual(u, out), residual)
        snes.setJacobian(refill)
        # For a solver that weighs residuals against matrix products. PETSc counts neither.
        snes.setAttr("residual_products", _RESIDUAL_PRODUCTS)
        return snes

    def solve(
        self, method: Any = "newtonls", *, rtol: float | None = None, atol: float | None = None
    ) -> PETSc.Vec:
        """Solve from the initial guess with a SNES type, or "GARM" or `GARM()` and the like.

        With a tolerance, it stops at ‖f‖ ≤ max(rtol ‖f at the start‖, atol). PETSc's options apply
        too. Raises RuntimeError if the solver does not converge.
        """
        start = self.initial_guess()
        # Multigrid can fail where ILU does not, as on an indefinite Jacobian.
        for may_use_multigrid in (True, False):
            snes, u = self.snes(), start.copy()
            try:
                select(snes, method)
                set_tolerances(snes, rtol, atol)
                if atol is None:
                    snes.setTolerances(atol=max(snes.atol, self._rounding_level(u)))
                pc = snes.getKSP().getPC()
                if may_use_multigrid and uses_pc(snes):
                    multigrid.prefer_multigrid(pc, self._space)
                snes.setFromOptions()
                snes.solve(None, u)
                self.check()
                if snes.getConvergedReason() > 0:
                    break
                if not (pc.getType() == "mg" and pc.getAttr("is_our_choice")):
                    raise failure(snes)
            finally:
                snes.destroy()
        start.destroy()
        return u

    def _rounding_level(self, u: PETSc.Vec) -> float:
        """What the last digits of u do to ‖f‖. No fall is possible from a start at that level."""
        if not u.norm():
            return 0.0
        nearby, f, other = u.copy(), self.vector(), self.vector()
        signs = np.random.default_rng(self._space.comm.rank).choice([-1, 1], u.getLocalSize())
        nearby.array[:] *= 1 + _LAST_DIGITS * signs
        self.residual(u, f)
        self.residual(nearby, other)
        other.axpy(-1, f)
        level = other.norm()
        for vector in (nearby, f, other):
            vector.destroy()
        return level if math.isfinite(level) else 0.0

    def write(self, path: str | os.PathLike[str], u: PETSc.Vec) -> None:
        """Write u as a VTU file for ParaView, whole or not at all. Rank 0 gathers it."""
        samples = gather(self._space, u)
        with together(self._space.comm):
            if samples is not None:
                write_vtu(Path(path), samples)

    def error(self, u: PETSc.Vec) -> float | None:
        """The L2 norm of the error, where the PDE has an exact solution."""
        if self._pde.exact is None:
            return None
        space = self._space
        tables = Tables.of(space.element, 2 * space.degree + 4)
        node_values, counted = space.node_values(u), space.mesh.counted_cells
        total = 0.0
        with together(space.comm):
            for batch in self._cells.batches:
                exact = sample(self._pde.exact, batch.points(tables))
                squares = np.square(tables.basis[0] @ node_values[batch.nodes] - exact)
                total += tables.weights @ squares @ (batch.volume * counted[batch.cells])
        return math.sqrt(space.comm.allreduce(total))
