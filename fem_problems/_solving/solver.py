"""A problem's SNES, and its solves."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.matrices import zero_matrix
from .._pde import PDE
from .._weak_form import WeakForm
from . import preconditioners
from .confirmation import is_same, is_solved
from .failure import cause_of_failure, failure, pass_on_warning
from .options import defaults, is_set
from .rounding import Rows
from .settings import select, set_tolerances, takes_newtons_steps, uses_pc

# What a PDE's residual costs, in matrix products.
_RESIDUAL_PRODUCTS = 3.0
# Full steps that have not converged by then are wandering.
_MOST_FULL_STEPS = 30
# After a success that is not confirmed: how many more solves, and the fall asked of each.
_FURTHER_SOLVES, _FURTHER_FALL = 6, 1e-4
# So a solve ends that has reached the level of rounding before its tolerance.
_STALLED = PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH
_OPTIONS_OF_THE_TEST = "snes_([ras]tol|convergence_test|norm_schedule)"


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
        snes.setAttr("has_jacobian", True)

    snes = PETSc.SNES().create(assembler.space.comm)
    residual = attach(snes, lambda itself: itself, assembler)
    snes.setFunction(lambda _, u, f: assembler.residual(assembler.state(u), f.array), residual)
    snes.setJacobian(refill)
    return snes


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
        self._is_unconfirmed = self._has_succeeded = self._has_warned = False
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
        snes.setAttr("shows_warnings", True)
        snes.setAttr("examines_failures", False)  # only the last plan's is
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
            self._options |= {
                "snes_linesearch_type": "basic",
                "snes_max_it": _MOST_FULL_STEPS,
                "snes_divergence_tolerance": 1e300,
            }
        with defaults(snes, self._options):
            snes.setFromOptions()
        is_given = self._tolerances[1] is not None or is_set(snes, "snes_atol")
        self._least_atol = None if is_given else snes.atol
        # A tolerance that is given is the test; and so is one step, or a fixed number of them.
        has_test = self._tolerances != (None, None) or is_set(snes, _OPTIONS_OF_THE_TEST)
        self._confirms = not (has_test or snes.getType().startswith("ksp"))

    def _residual(self, u: PETSc.Vec, f: PETSc.Vec) -> None:
        self._assembler.residual(self._assembler.state(u), f.array)

    def _run(self, u: PETSc.Vec) -> None:
        with defaults(self._snes, self._options), self._assembler.checked():
            self._snes.solve(None, u)

    def _rows(self, u: PETSc.Vec) -> Rows:
        return Rows(self._assembler.space, u, self._residual)

    def _converges(self, start: PETSc.Vec, first: Rows, u: PETSc.Vec) -> bool:
        snes, space = self._snes, self._assembler.space
        if self._least_atol is not None:
            snes.setTolerances(atol=max(self._least_atol, first.rounding_level))
        self._run(start.copy(u))
        has_failed, self._warning = snes.getConvergedReason() < 0, snes.getAttr("warning")
        if not self._confirms or (has_failed and snes.getConvergedReason() != _STALLED):
            return not has_failed
        tolerances = snes.getTolerances()
        for done in range(1 + _FURTHER_SOLVES):
            pc = snes.getKSP().getPC() if snes.getAttr("has_jacobian") else None
            with defaults(snes, self._options):
                is_confirmed = is_solved(space, (start, first), (u, self._rows(u)), pc, done > 0)
            if is_confirmed or has_failed or done == _FURTHER_SOLVES:
                break
            # Rounding in the heavy rows may hide all further gain, except from the test of steps.
            snes.setTolerances(_FURTHER_FALL, 0)
            self._run(u)
        snes.setTolerances(*tolerances)
        self._is_unconfirmed |= not (is_confirmed or has_failed)
        return is_confirmed

    def _is_newtons_answer(self, start: PETSc.Vec, first: Rows) -> bool:
        """A slow method may gain nothing from an answer, which Newton's correction then shows."""
        if not self._confirms or takes_newtons_steps(self._snes) or not first.is_nearly_solved:
            return False
        u, space = start.duplicate(), self._assembler.space
        with Solver(self._assembler, "newtonls", None, None) as newton:
            newton.callback(u.destroy)
            return newton._converges(start, first, u) and is_same(space, start, u)

    def solve(self, start: PETSc.Vec) -> PETSc.Vec:
        """A new vector."""
        u, self._is_unconfirmed = start.copy(), False
        with self._assembler.checked():
            first = self._rows(start)
        if self._confirms and first.are_rounding().all():
            return u
        for index, plan in enumerate(self._plans):
            if index:
                self._make(plan)
            if self._converges(start, first, u):
                self._plans = self._plans[index:] + self._plans[:index]
                self._has_succeeded = True
                if self._warning and not self._has_warned:
                    self._has_warned = True
                    pass_on_warning(self._warning)
                return u
        if self._is_newtons_answer(start, first):
            return start.copy(u)
        if self._is_unconfirmed:
            raise RuntimeError(
                "the solver did not converge: it stopped where the equations do not hold. They "
                "may have no solution, as when a Dirichlet condition or an outlet is missing"
            )
        with defaults(self._snes, self._options):
            cause = cause_of_failure(self._snes, u, first.norm, self._has_succeeded)
        self._assembler.failure = None  # at a point that only the search for a cause has visited
        raise failure(self._snes, cause)
