"""When a new Jacobian pays, and when a new preconditioner does.

A step's linearization error is ‖f(u − d) − (f(u) − Jd)‖/‖f(u)‖: what it would leave of the
residual if it were solved exactly.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..costs import Costs, digits

#: A step that no line search has seen must leave no more of the residual than this.
CONTRACTION = 0.8
#: Above this linearization error the iterate is far from the root, and needs new Jacobians.
FAR = 0.5
#: The linearization error assumed before any is known.
_FIRST_ERROR = 2e-2
#: A defect above this is no accident of the fit.
_APPROXIMATE = 0.1
#: Kinks look like a defect until they are passed, so each step on the old J leaves this much of it.
_DOUBT = 0.8
#: Old factors lose about this many Krylov steps in a Jacobian's life; any other M, a digit's.
_STEPS_ON_OLD_FACTORS = 12.0
#: GMRES speeds up, so its first steps foretell no more than this many times their number.
_FURTHEST_FORECAST = 2.0
#: The weight left to what earlier preconditioners did, at each rebuild.
_MEMORY_OF_RATE = 0.25


class Step(NamedTuple):
    #: ‖f‖ before it and after it.
    before: float
    after: float
    error: float
    #: Whether J was formed at its start.
    is_fresh: bool


class Forecast:
    """Of the next linearization error. A new J's is its `defect`, plus a multiple of ‖f‖."""

    def __init__(self) -> None:
        #: The error of a J that is only approximate, as Picard's is.
        self.defect = 0.0
        self._first_curvature: float | None = None
        self._at_first_step = _FIRST_ERROR
        #: What the last step on a new J left of the residual.
        self.newtons_fall = FAR
        self.begin_solve()

    def begin_solve(self) -> None:
        # With kinks, the last step of a solve is exact, and says nothing of the next one's first.
        self._curvature = self._first_curvature
        self.last: Step | None = None
        self.last_fresh: Step | None = None

    def if_fresh(self, norm: float) -> float:
        return _FIRST_ERROR if self._curvature is None else self.defect + self._curvature * norm

    def if_old(self) -> float:
        """Along a parabola, the step after a Newton step has twice its error."""
        if (last := self.last) is None:
            return self._at_first_step
        return last.error + last.is_fresh * max(last.error - self.defect, 0)

    @property
    def is_approximate(self) -> bool:
        """Whether a new J is no reason to forget the secants."""
        return self.defect > _APPROXIMATE

    def record(self, step: Step) -> None:
        if step.is_fresh:
            self._fit(self.last_fresh, step)
            self.last_fresh, self.newtons_fall = step, max(step.after / step.before, _FIRST_ERROR)
        else:
            self.defect *= _DOUBT
            if self.last is None:
                self._at_first_step = min(step.error, FAR)
        self.last = step

    def _fit(self, earlier: Step | None, step: Step) -> None:
        """By the line through two errors, if both steps went in full."""
        if earlier is not None:
            self.defect = 0.0
            if max(earlier.error, step.error) < CONTRACTION and step.before < earlier.before:
                slope = (earlier.error - step.error) / (earlier.before - step.before)
                self.defect = max(step.error - max(slope, 0) * step.before, 0)
        self._curvature = max(step.error - self.defect, 0) / step.before
        if earlier is None:
            self._first_curvature = self._curvature


class JacobianAccount:
    """Over many solves: J is worn once steps cost more for each digit than they have on average
    since it was formed, its own cost included. For anything that wears out, that costs least.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._work = self._digits = self._waste = 0.0

    def charge(self, error: float, costs: Costs) -> None:
        work, gained = costs.step, max(digits(error), 0)
        if self._digits:
            average = (costs.update + self._work) / self._digits
            self._waste = max(self._waste + work - gained * average, 0)
        self._work += work
        self._digits += gained

    @property
    def is_worn(self) -> bool:
        return self._waste > 0


def update_pays(old: float, fresh: float, fall: float, costs: Costs) -> bool:
    """Whether a new J saves its cost in the steps that this solve still needs for its `fall`."""

    def steps(error: float) -> float:
        return max(digits(fall) / digits(min(error, CONTRACTION)), 1)

    return (steps(old) - steps(fresh)) * costs.step > costs.update


def beats_newton(fall: float, steps: int, forecast: Forecast, costs: Costs) -> bool:
    """Whether steps on an old J gained more digits for their cost than the last on a new one."""
    newtons = digits(min(forecast.newtons_fall, FAR)) / (costs.step + costs.update)
    return digits(fall) > newtons * steps * costs.step


def guess_pays(fall: float, step_is_enough: bool, steps_a_digit: float, costs: Costs) -> bool:
    """Where one step would have ended the solve without it, it has saved only Krylov steps."""
    return not step_is_enough or digits(fall) * steps_a_digit * costs.krylov_step > costs.residual


class PCAccount:
    """M is due once the Krylov steps lost to its age have cost as much as a new one, so that at
    worst it costs twice what foresight would.
    """

    def __init__(self) -> None:
        self._steps = self._digits = 0.0  # of preconditioners that matched their J
        self._recent = 0.0, 0.0
        #: In the last few linear solves.
        self.steps_a_digit = 1.0
        self.reset()

    def reset(self) -> None:
        self._lost_steps = 0.0
        self._steps *= _MEMORY_OF_RATE
        self._digits *= _MEMORY_OF_RATE
        #: It is to be rebuilt with the next Jacobian.
        self.is_due = False

    def wants_rebuild(self, costs: Costs, is_factorization: bool) -> bool:
        """With the J that has just been formed: an old M loses more than a cheap one costs."""
        lost = _STEPS_ON_OLD_FACTORS if is_factorization else self.steps_a_digit
        return self.is_due or costs.pc_build < max(lost, 1) * costs.krylov_step

    def _steps_if_rebuilt(self, wanted: float) -> float:
        return max(1.0, wanted * self._steps / self._digits) if self._digits > 0 else math.inf

    def charge(self, steps: int, fall: float, matches_jacobian: bool) -> None:
        gained = max(digits(fall), 0)
        self._recent = self._recent[0] / 2 + steps, self._recent[1] / 2 + max(gained, digits(FAR))
        self.steps_a_digit = max(self._recent[0], 1) / self._recent[1]
        if matches_jacobian:
            self._steps += steps
            self._digits += gained
        else:
            self._lost_steps = max(self._lost_steps + steps - self._steps_if_rebuilt(gained), 0)

    def rebuild_pays(
        self, steps: int, fall: float, wanted: float, in_all: float, costs: Costs
    ) -> bool:
        """In a linear solve that has gained `fall` of the `wanted`; this J will serve `in_all`."""
        forecast = steps * digits(wanted) / max(digits(fall), digits(wanted) / _FURTHEST_FORECAST)
        loss = forecast - self._steps_if_rebuilt(digits(wanted))
        loss *= max(digits(in_all) / digits(wanted), 1)
        return (self._lost_steps + loss) * costs.krylov_step > costs.pc_build
