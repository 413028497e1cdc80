"""A problem's solves: the lift, the solver's run, and the confirmation of its success."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.origins import fixed_values_of, moment_of
from .._progress import ProgressLine
from .._weak_form import WeakForm
from . import preconditioners
from .bounds import Bounds
from .confirmation import End, Linearization, Start, is_same, is_solved
from .failure import cause_of_failure, failure, naming_lack_of_memory, pass_on_warning, unconfirmed
from .lift import Lift
from .linear_model import LinearModel, can_take_one_step, solves_in_one_step
from .options import defaults, is_set
from .owner import Owner
from .rounding import Rows, norm
from .settings import check_keeps_bounds, set_tolerances, takes_newtons_steps
from .setup import equip, make_snes
from .shortcut import Shortcut, stop_at_the_goal

# Full steps that have not converged by then are wandering.
_MOST_FULL_STEPS = 30
# After a success that is not confirmed: how many more solves, and the fall asked of each.
_FURTHER_SOLVES, _FURTHER_FALL = 6, 1e-4
# So a solve ends that has reached the level of rounding before its tolerance.
_STALLED = PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH
_FALL_FROM_A_GUESS = 1e-2
_OPTIONS_OF_THE_TEST = "snes_([ras]tol|convergence_test|norm_schedule)"


class _Plan(NamedTuple):
    may_use_multigrid: bool
    takes_full_steps: bool


class Solver(Owner):
    """One SNES for any number of solves, for as long as its plan succeeds.

    On a weak form, PETSc's Newton first takes full steps, as in a serial script: when a slender
    solid bends, a good step raises ‖f‖ a hundredfold, and a line search crawls. Multigrid can fail
    where ILU or LU does not, as on an indefinite Jacobian.
    """

    def __init__(
        self,
        assembler: Assembler,
        method: Any,
        rtol: float | None,
        atol: float | None,
        bounds: Bounds | None = None,
        line: ProgressLine | None = None,
        *,
        is_coarse: bool = False,
        shortcut: Shortcut | None = None,
        is_linear: Callable[[], bool] = lambda: False,
    ) -> None:
        """A shortcut has one plan, and gives up early. A coarse solve is for a guess.

        `is_linear` is for a single solve, and is asked only where it matters.
        """
        super().__init__()
        self._is_coarse, self._shortcut = is_coarse, shortcut
        self._assembler, self._method, self._tolerances = assembler, method, (rtol, atol)
        self._is_linear = is_linear
        self._is_unconfirmed = self._has_succeeded = self.has_warned = False
        self._bounds, self._line, self._first_norm = bounds, line, 0.0
        self._residual = assembler.residual_of
        self._make(_Plan(True, True))
        snes = self._snes
        multigrid = [True, False][: 1 + preconditioners.has_fallback(snes.getKSP().getPC())]
        full_steps = [True, False][: 1 + self._has_full_steps]
        self._plans = list(itertools.starmap(_Plan, itertools.product(multigrid, full_steps)))
        del self._plans[1 if shortcut else len(self._plans) :]

    def _make(self, plan: _Plan) -> None:
        self.close()
        jacobian = self._shortcut.jacobian(self._assembler, self) if self._shortcut else None
        snes = self.keep(make_snes(self._assembler, jacobian=jacobian))
        self._plan, self._snes = plan, snes
        snes.setOptionsPrefix("nested_" if self._is_coarse else None)
        self._u = self.keep(self._assembler.space.vector())
        self._options = equip(
            snes, self._assembler, self._method, self._bounds, plan.may_use_multigrid
        )
        pc = snes.getKSP().getPC()
        self.callback(preconditioners.release, pc)
        self._options |= preconditioners.options_of_a_first_attempt(pc)
        if self._is_coarse and not pc.getType():  # ILU would take hundreds of steps
            pc.setType("mg")
        if self._shortcut:
            self._options |= self._shortcut.equip(snes)
        snes.setAttr("shows_warnings", True)
        snes.setConvergenceHistory(reset=True)
        # Only the last of all failures is examined, except by a solver that knows of the bounds.
        snes.setAttr("examines_failures", self._bounds is not None)
        set_tolerances(snes, *self._tolerances)
        self._has_full_steps = (
            plan.takes_full_steps
            and isinstance(self._assembler.equations, WeakForm)
            and snes.getType() == "newtonls"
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
        if self._line and self._line.is_watched:
            snes.setMonitor(self._line.monitor)
        if self._bounds:
            check_keeps_bounds(snes)
        self._has_atol = self._tolerances[1] is not None or is_set(snes, "snes_atol")
        self._given_atol = snes.atol
        # A tolerance that is given is the test; and so is one step, or a fixed number of them.
        has_test = self._tolerances != (None, None) or is_set(snes, _OPTIONS_OF_THE_TEST)
        self._confirms = not (has_test or snes.getType().startswith("ksp"))
        self._model: LinearModel | None = None
        # Several fields may differ in scale, so that one norm is no goal for them all.
        has_one_field = len(self._assembler.space.layout.fields) == 1
        is_first_plan = plan == _Plan(True, True)
        self._takes_one_step = (
            is_first_plan and has_one_field and can_take_one_step(snes) and self._is_linear()
        )

    @contextmanager
    def _solving(self) -> Iterator[None]:
        with (
            defaults(self._snes, self._options),
            naming_lack_of_memory(),
            self._assembler.checked(),
        ):
            yield

    def _run(self, u: PETSc.Vec) -> float:
        """Gives the least norm on the way."""
        if self._shortcut:
            stop_at_the_goal(self._snes)
        is_first, self._takes_one_step = self._takes_one_step, False
        with self._solving():
            if not (is_first and solves_in_one_step(self._snes, u)):
                self._snes.solve(None, u)
        return float(np.fmin.reduce(self._snes.getConvergenceHistory()[0], initial=np.inf))

    def _rows(self, u: PETSc.Vec) -> Rows:
        residual = self._bounds.on_free_rows(self._residual, u) if self._bounds else self._residual
        return Rows(self._assembler.space, u, self._model.around(u) if self._model else residual)

    def _converges(self, start: PETSc.Vec, first: Start, enough: float = 0.0) -> bool:
        """`enough` is a ‖f‖ at which it may stop."""
        snes, space, u = self._snes, self._assembler.space, self._u
        least = self._given_atol if self._has_atol else max(self._given_atol, first.rounding_level)
        snes.setTolerances(atol=max(least, enough))
        least_norm = self._run(start.copy(u))
        has_failed, self._warning = snes.getConvergedReason() < 0, snes.getAttr("warning")
        if not self._confirms or (has_failed and snes.getConvergedReason() != _STALLED):
            return not has_failed
        tolerances = snes.getTolerances()
        for done in range(1 + _FURTHER_SOLVES):
            linearization = Linearization.of(snes, bool(self._bounds))
            with defaults(snes, self._options):
                end = End(u, self._rows(u), least_norm)
                is_confirmed = is_solved(space, first, end, linearization, done > 0)
            if is_confirmed or has_failed or done == _FURTHER_SOLVES:
                break
            # Rounding in the heavy rows may hide all further gain, except from the test of steps.
            snes.setTolerances(_FURTHER_FALL, 0)
            least_norm = min(least_norm, self._run(u))
        snes.setTolerances(*tolerances)
        self._is_unconfirmed |= not (is_confirmed or has_failed)
        return is_confirmed

    def _is_newtons_answer(self, start: PETSc.Vec, first: Rows) -> bool:
        """A slow method may gain nothing from an answer, which Newton's correction then shows."""
        is_slow = not (takes_newtons_steps(self._snes) or self._bounds)
        if not (self._confirms and is_slow and first.is_nearly_solved):
            return False
        space = self._assembler.space
        with Solver(self._assembler, "newtonls", None, None) as newton:
            is_found = newton._converges(
                start, Start(start, first.f, first.norm, first.rounding_level)
            )
            return is_found and is_same(space, start, newton._u)

    def _lift_of(self, given: PETSc.Vec, start: PETSc.Vec) -> Lift | None:
        """Copies `given` to `start`, within the bounds."""
        space, bounds = self._assembler.space, self._bounds
        given.copy(start)
        if bounds:
            bounds.refresh()
            start.array[:] = bounds.clipped(start.array_r)
        # Only at a result is the residual known to exist outside the present bounds.
        origin = given if bounds and moment_of(given, space) else start
        lift = Lift(space, self._residual, origin, fixed_values_of(given, space), bounds)
        is_needed = (bool(bounds) or not self._assembler.is_affine()) and lift.is_needed()
        self._assembler.failure = None  # at a point that only this test has visited
        return lift if is_needed else None

    def _succeeds_from(self, guess: PETSc.Vec, given: PETSc.Vec, start: PETSc.Vec) -> bool:
        """To the tolerances that a solve from `given` would have."""
        space, snes, lift = self._assembler.space, self._snes, self._lift_of(given, start)
        with self._assembler.checked():
            f, rows = lift.linear_residual() if lift else self._rows(start).f, self._rows(guess)
        first = Start(start, f, norm(space, f), rows.rounding_level)
        enough = snes.rtol * first.norm
        if self._confirms:  # by a Jacobian, and by a fall that owes nothing to a poor start
            enough = min(enough, _FALL_FROM_A_GUESS * rows.norm)
        if self._is_coarse:  # the next mesh's own error is larger than what this leaves
            enough = max(enough, _FALL_FROM_A_GUESS * rows.norm)
        snes.setTolerances(rtol=0)
        return math.isfinite(first.norm) and self._converges(guess, first, enough)

    def _succeeds(self, given: PETSc.Vec, start: PETSc.Vec) -> bool:
        lift, carried, rows = self._lift_of(given, start), None, None
        for plan in self._plans:
            if plan != self._plan:
                self._make(plan)
            if self._takes_one_step and self._assembler.is_affine():
                with self._solving():
                    self._model, rows = LinearModel(self._assembler, self._snes, start), None
            if lift and not carried:
                with self._solving():
                    if lift.carry(self._snes, start):
                        carried, rows = lift, None
            if rows is None:
                with self._assembler.checked():
                    rows = self._rows(start)
                self._first_norm = rows.norm
                if self._confirms and rows.are_rounding().all():
                    return bool(start.copy(self._u))
            first, enough = Start(start, rows.f, rows.norm, rows.rounding_level), 0.0
            if carried:  # which was the first step, and may have left little to gain
                f, norm = abs(rows.f) + carried.effect, max(rows.norm, carried.effect_norm)
                first = first._replace(u=given, f=f, norm=norm)
                enough = self._snes.rtol * carried.effect_norm
            if self._converges(start, first, enough):
                self._plans.sort(key=lambda other: other != plan)
                self._has_succeeded = True
                return True
        return bool(rows and self._is_newtons_answer(start, rows) and start.copy(self._u))

    def attempt(self, given: PETSc.Vec) -> PETSc.Vec | None:
        """A new vector, or None if it does not converge from this start, or a shortcut's guess."""
        guess = self._shortcut and self._shortcut.guess
        space, self._is_unconfirmed, self._warning = self._assembler.space, False, None
        with Owner() as scratch:
            starts = given, scratch.keep(space.vector())
            has_succeeded = (
                self._succeeds_from(guess, *starts) if guess else self._succeeds(*starts)
            )
        if has_succeeded and self._warning and not self.has_warned:
            self.has_warned = True
            pass_on_warning(self._warning)
        return self._u.copy(space.vector()) if has_succeeded else None

    def failure(self) -> RuntimeError:
        """Of the last attempt."""
        if self._is_unconfirmed:
            return unconfirmed()
        if self._bounds:
            return failure(self._snes, self._snes.getAttr("diagnosis"))
        with defaults(self._snes, self._options):
            cause = cause_of_failure(self._snes, self._u, self._first_norm, self._has_succeeded)
        self._assembler.failure = None  # at a point that only the search for a cause has visited
        return failure(self._snes, cause)
