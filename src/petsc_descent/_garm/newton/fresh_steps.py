"""The one step of a round on a new Jacobian: Newton's own, or one with a cheaper linear solve."""

from __future__ import annotations

import math

import numpy as np

from .forcing import Goals, linear_goal
from .guard import Saving
from .inexact import InexactSolves
from .newton_steps import NewtonSteps
from .parts import Part, Shared
from .path import Known
from .refinement import refine
from .reuse import CONTRACTION, FAR, Step
from .singularity import note_singularity


class FreshSteps(Part):
    def __init__(self, shared: Shared, solves: InexactSolves, newtons: NewtonSteps) -> None:
        super().__init__(shared)
        self._solves, self._newtons = solves, newtons

    def take(self, goals: Goals, is_counted: bool) -> None:
        """`is_counted` where the step by itself must gain what Newton's would."""
        jacobian = self._jacobian
        if jacobian.checks_steps and jacobian.ksp_is_exact:  # the checks see every entry
            self._newtons.take(is_solved=jacobian.is_direct and self._refines(goals))
            return
        if savings := self._choose_savings():
            has_won = self._takes_inexact(goals, savings, is_counted)
            self._guard.judge(savings, has_won)
            if has_won:
                return
            jacobian.prepare_retry(self._path.now)
        self._newtons.take()

    def _keeps_pc(self) -> bool:
        jacobian = self._jacobian
        if jacobian.pc_is_current or jacobian.is_lagged() or not jacobian.can_multiply:
            return False
        is_due = self._memory.pc.wants_rebuild(self._costs, jacobian.operations.is_factorization)
        return not is_due and self._guard.allows(Saving.OLD_PC)

    def _refines(self, goals: Goals) -> bool:
        """Whether old factors have given Newton's step."""
        if not self._keeps_pc():
            return False
        norm = self._path.now.norm
        wanted = linear_goal(norm, self._memory.forecast.if_fresh(norm), goals.solve, 0, True)
        has_converged = refine(self._system, self._jacobian, self._path, wanted)
        self._guard.judge([Saving.OLD_PC], has_converged)
        return has_converged

    def _choose_savings(self) -> list[Saving]:
        """Far from the root, a small change of a step can lead anywhere, so there are none."""
        jacobian, last = self._jacobian, self._memory.forecast.last_fresh
        # Under bounds a step also gains little where the model is right and the active set wrong.
        is_far = last and last.after > CONTRACTION * last.before and last.error > CONTRACTION
        if is_far or not jacobian.can_multiply:
            return []
        if not (savings := [Saving.OLD_PC] * self._keeps_pc()):
            self._linear.rebuild_pc()
        is_exact = jacobian.is_direct and jacobian.pc_is_current
        if self._system.bounds is not None and self._guard.allows(Saving.ACTIVE_SET):
            savings.append(Saving.ACTIVE_SET)
        return savings + [Saving.FORCING] * (not is_exact and self._guard.allows(Saving.FORCING))

    def _takes_inexact(self, goals: Goals, savings: list[Saving], is_counted: bool) -> bool:
        """False unless the step does what Newton's should."""
        path = self._path
        now, new, step, rest, before = path.now, path.new, path.step, path.rest, path.now.norm
        step.set(0)
        now.f.copy(rest)
        error = self._memory.forecast.if_fresh(before)
        length = self._solves.solve(goals, error, True, is_counted, Saving.FORCING in savings)
        if path.is_at_start:
            known = math.inf if self._solves.has_given_up else length
            note_singularity(self._system, self._jacobian, now, step, known)
        if self._solves.has_given_up:
            self._solves.descend(goals)
            return path.now.norm < before
        if length == math.inf or not self._jacobian.search(now, step, new):
            return False
        rest.copy(step)
        rest.axpy(-1, new.f)
        if new.norm > CONTRACTION * before or not self._leaves_no_field_behind():
            return False
        path.advance(length, savings, Known.ERROR)
        self._newtons.learn(Step(before, new.norm, self._system.norm(rest) / before, is_fresh=True))
        return True

    def _leaves_no_field_behind(self) -> bool:
        """`step` is what the linear solve left, and `rest` the linearization error. A row may be
        left unsolved where it is linear, since a later step makes up for that.
        """
        path = self._path
        nonlinear = path.rest.array_r
        np.copyto(path.step.array, nonlinear, where=abs(nonlinear) < abs(path.step.array_r))
        return self._weights.is_progress(path.step, FAR, path.now, path.new)
