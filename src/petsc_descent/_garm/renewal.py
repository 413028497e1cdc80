"""When a new Jacobian pays, and when a new preconditioner does."""

from __future__ import annotations

import math

from . import constants as c
from .misfit import digits
from .prices import Prices


class JacobianAccount:
    """Over many solves: J is due once steps cost more for each digit than they have on average
    since it was formed, its own price included. For anything that wears out, that costs least.
    """

    def __init__(self) -> None:
        self.renewed()

    def renewed(self) -> None:
        self._work = self._digits = self._waste = 0.0

    def charge(self, misfit: float, prices: Prices) -> None:
        work, gained = prices.step, max(digits(misfit), 0)
        if self._digits:
            average = (prices.renewal + self._work) / self._digits
            self._waste = max(self._waste + work - gained * average, 0)
        self._work += work
        self._digits += gained

    def is_due(self, prices: Prices) -> bool:
        return self._waste > c.WASTE_BEFORE_RENEWAL * prices.renewal


def pays_at_once(stale: float, fresh: float, fall: float, prices: Prices) -> bool:
    """Whether a new J saves its price in the steps that this solve still needs for its `fall`."""

    def steps(misfit: float) -> float:
        return max(digits(fall) / digits(min(misfit, c.STAGNATION)), 1)

    return (steps(stale) - steps(fresh)) * prices.step > prices.renewal


class PCAccount:
    """M is due once the Krylov steps lost to its age have cost as much as a new one, so that at
    worst it costs twice what foresight would.
    """

    def __init__(self) -> None:
        self._steps = self._digits = 0.0  # of preconditioners that matched their J
        #: With the present M.
        self.steps_a_digit = 1.0
        #: Whether M has equations of very different weight to even out. Unknown at first.
        self.has_uneven_rows: bool | None = None
        self.rebuilt()

    def rebuilt(self) -> None:
        self._lost_steps = 0.0
        self._steps *= c.MEMORY_OF_RATE
        self._digits *= c.MEMORY_OF_RATE
        #: It is to be rebuilt with the next Jacobian.
        self.is_due = False
        #: It has solved with its own Jacobian in one step.
        self.is_exact = False

    def wants_rebuild(self, prices: Prices, is_factorization: bool) -> bool:
        """With the Jacobian that has just been formed."""
        is_cheap = prices.pc_build < c.STEPS_ON_OLD_FACTORS * prices.krylov_step
        return self.is_due or (is_factorization and is_cheap)

    def _steps_if_rebuilt(self, wanted: float) -> float:
        return max(1.0, wanted * self._steps / self._digits) if self._digits > 0 else math.inf

    def charge(self, steps: int, fall: float, matches_jacobian: bool) -> None:
        gained = max(digits(fall), 0)
        self.steps_a_digit = steps / max(gained, digits(c.FAR))
        if matches_jacobian:
            self._steps += steps
            self._digits += gained
        else:
            self._lost_steps = max(self._lost_steps + steps - self._steps_if_rebuilt(gained), 0)

    def will_pay(
        self, steps: int, fall: float, wanted: float, in_all: float, prices: Prices
    ) -> bool:
        """In a linear solve that has gained `fall` of the `wanted`; this J will serve `in_all`."""
        forecast = steps * digits(wanted) / max(digits(fall), digits(wanted) / c.FURTHEST_FORECAST)
        loss = forecast - self._steps_if_rebuilt(digits(wanted))
        loss *= max(digits(in_all) / digits(wanted), 1)
        return (self._lost_steps + loss) * prices.krylov_step > prices.pc_build
