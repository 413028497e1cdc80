"""When a solve follows the flow in pseudo-time, and for how long."""

from __future__ import annotations

import math

from ..._system import Breakdown, Failure
from .forcing import TRUSTED_FALL
from .globalization import Globalization
from .globalization.pseudo_time import PseudoTime
from .newton_steps import NewtonSteps
from .parts import Part, Shared

#: Trial points that may pass without halving the least residual: in a recovery, unless Newton's
#: own steps have taken more, and where the flow has been asked for.
_LEAST_BUDGET, _BUDGET_IF_CHOSEN = 100, 1000


class Flow(Part):
    """Once in a solve at most."""

    def __init__(self, shared: Shared, newtons: NewtonSteps) -> None:
        super().__init__(shared)
        self._newtons = newtons
        self._steps: PseudoTime | None = None
        #: Whether the next round is a step of it.
        self.is_followed = shared.globalization is Globalization.PSEUDO_TIME
        #: Whether the iterate is where it has settled, or near.
        self.has_arrived = False

    def step(self) -> None:
        """One round, where the flow has been asked for. It may rise for long on its way."""
        system = self._system
        if not self._jacobian.can_multiply:
            raise ValueError(
                "GARM's globalization pseudo must multiply by the Jacobian: with a shell matrix, "
                "choose a KSP other than preonly"
            )
        steps = self._steps or self._begin(_BUDGET_IF_CHOSEN)
        system.patience = math.inf
        steps.step()
        while self._path.now.norm > system.highest_norm:
            steps.step()
        self.has_arrived, self.is_followed = steps.has_arrived, not steps.has_arrived

    def has_led_away(self) -> bool:
        """Whether it was asked for, and Newton's path from the first guess may end elsewhere."""
        system, path = self._system, self._path
        if self._shared.globalization is not Globalization.PSEUDO_TIME:
            return False
        path.rest.waxpy(-1, path.first.u, path.now.u)
        is_near = system.norm(path.rest) <= TRUSTED_FALL * system.norm(path.now.u)
        return not (self.has_arrived and is_near)

    def may_recover(self, failure: Breakdown | None = None) -> bool:
        """A shorter time step is a cheaper remedy, and a program with checks has its own."""
        jacobian, path = self._jacobian, self._path
        if self._steps is not None or self._shared.globalization is not Globalization.AUTO:
            return False
        has_own_remedy = jacobian.is_in_time_stepper or jacobian.checks_steps
        is_unfit = jacobian.needs_own_ksp or jacobian.is_lagged() or not jacobian.can_multiply
        if has_own_remedy or is_unfit or self._system.residuals_left() <= 0:
            return False
        if path.is_at_start and not jacobian.is_stored:  # it would need the same Jacobian
            return False
        kind = failure and failure.failure
        is_at_rounding = path.is_at_rounding(path.new if kind is Failure.STALLED else None)
        return not is_at_rounding and kind is not Failure.LIMIT

    def recovers(self) -> bool:
        """In silence, from the first guess. False with the iterate as it was."""
        system, path = self._system, self._path
        system.counts["recoveries"], last = 1, path.checkpoint()
        self._newtons.long_steps.end()
        steps = self._begin(max(path.newtons_residuals, _LEAST_BUDGET))
        try:
            # A flow that passes the divergence tolerance has no steady state to reach.
            while not steps.has_arrived and steps.speed <= system.highest_norm:
                steps.step()
        except Breakdown:
            pass
        if not steps.has_arrived:
            path.return_to(last)
        self.has_arrived = steps.has_arrived
        return steps.has_arrived

    def _begin(self, budget: int) -> PseudoTime:
        self._newtons.has_digressed = True
        self._path.start_again()
        self._steps = PseudoTime(self._shared, self._newtons, budget)
        return self._steps
