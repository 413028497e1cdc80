"""A problem's SNES, and its solves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.matrices import zero_matrix
from .._assembly.space import Space
from .._pde import PDE
from .._weak_form import WeakForm
from . import preconditioners
from .options import defaults, is_set
from .settings import failure, select, set_tolerances, takes_newtons_steps, uses_pc

# What a PDE's residual costs, in matrix products.
_RESIDUAL_PRODUCTS = 3.0
# A few rounding units: what the best of solves leaves in u.
_LAST_DIGITS = 4 * np.finfo(float).eps
# Full steps that have not converged by then are wandering.
_MOST_FULL_STEPS = 30


def attach(solver: Any, snes_of: Callable[[Any], PETSc.SNES], assembler: Assembler) -> PETSc.Vec:
    """Give a SNES or TS a DM, so that it makes a matrix only if it needs one. Gives a vector."""
    space = assembler.space
    layout, residual = PETSc.DMShell().create(space.comm), space.vector()
    layout.setGlobalVector(residual)
    layout.setCreateMatrix(lambda _: zero_matrix(space))
    solver.setDM(layout)
    if isinstance(assembler.equations, PDE):
        # For a solver that weighs residuals against matrix products. PETSc counts neither.
        snes_of(solver).setAttr("residual_products", _RESIDUAL_PRODUCTS)
    return residual


def make_snes(assembler: Assembler) -> PETSc.SNES:
    def refill(snes: PETSc.SNES, u: PETSc.Vec, *operators: PETSc.Mat) -> None:
        preconditioners.refill(snes.getKSP().getPC(), assembler, assembler.state(u), operators)

    snes = PETSc.SNES().create(assembler.space.comm)
    residual = attach(snes, lambda itself: itself, assembler)
    snes.setFunction(lambda _, u, f: assembler.residual(assembler.state(u), f.array), residual)
    snes.setJacobian(refill)
    return snes


def rounding_level(
    space: Space, u: PETSc.Vec, residual: Callable[[PETSc.Vec, PETSc.Vec], object]
) -> float:
    """What the last digits of u do to ‖f‖. No fall is possible from a start at that level."""
    if not u.norm():
        return 0.0
    nearby, f, other = u.copy(), space.vector(), space.vector()
    signs = np.random.default_rng(space.comm.rank).choice([-1, 1], u.getLocalSize())
    nearby.array[:] *= 1 + _LAST_DIGITS * signs
    residual(u, f)
    residual(nearby, other)
    other.axpy(-1, f)
    level = other.norm()
    for vector in (nearby, f, other):
        vector.destroy()
    return level if math.isfinite(level) else 0.0


class _Plan(NamedTuple):
    may_use_multigrid: bool
    takes_full_steps: bool


class Solver(ExitStack):
    """One SNES for any number of solves, for as long as its plan succeeds.

    A weak form first gets Newton's full steps, as in a serial script: when a slender solid bends,
    a good step raises ‖f‖ a hundredfold, and a line search crawls. Multigrid can fail where ILU or
    LU does not, as on an indefinite Jacobian.
    """

    def __init__(
        self, assembler: Assembler, method: Any, rtol: float | None, atol: float | None
    ) -> None:
        super().__init__()
        self._assembler, self._method, self._tolerances = assembler, method, (rtol, atol)
        self._make(_Plan(True, True))
        snes = self._snes
        multigrid = [True, False][: 1 + preconditioners.has_fallback(snes.getKSP().getPC())]
        full_steps = [True, False][: 1 + self._has_full_steps]
        self._plans = list(itertools.starmap(_Plan, itertools.product(multigrid, full_steps)))

    def _make(self, plan: _Plan) -> None:
        self.close()
        self._snes = snes = make_snes(self._assembler)
        self.callback(snes.destroy)
        select(snes, self._method)
        set_tolerances(snes, *self._tolerances)
        self._options: dict[str, Any] = {}
        if uses_pc(snes):
            pc = snes.getKSP().getPC()
            self._options = preconditioners.choose(pc, self._assembler, plan.may_use_multigrid)
        self._has_full_steps = (
            plan.takes_full_steps
            and isinstance(self._assembler.equations, WeakForm)
            and takes_newtons_steps(snes)
            and not is_set(snes, "snes_linesearch_type")
        )
        if self._has_full_steps:
            self._options |= {"snes_linesearch_type": "basic", "snes_max_it": _MOST_FULL_STEPS}
        with defaults(snes, self._options):
            snes.setFromOptions()
        is_given = self._tolerances[1] is not None or is_set(snes, "snes_atol")
        self._least_atol = None if is_given else snes.atol

    def _converges(self, u: PETSc.Vec) -> bool:
        snes, assembler = self._snes, self._assembler
        if self._least_atol is not None:
            level = rounding_level(
                assembler.space, u, lambda x, f: assembler.residual(assembler.state(x), f.array)
            )
            snes.setTolerances(atol=max(self._least_atol, level))
        with defaults(snes, self._options):
            snes.solve(None, u)
        assembler.check()
        return snes.getConvergedReason() > 0

    def solve(self, start: PETSc.Vec) -> PETSc.Vec:
        """A new vector."""
        u = start.duplicate()
        for index, plan in enumerate(self._plans):
            if index:
                self._make(plan)
            if self._converges(start.copy(u)):
                self._plans = self._plans[index:] + self._plans[:index]
                return u
        raise failure(self._snes)
