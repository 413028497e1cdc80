"""The step α of the momentum methods: given or estimated, and shortened when it fails."""

from __future__ import annotations

import math

from .._linalg.eigenvalues import dominant_eigenvalue, ritz_values
from .._petsc import calls
from .._system import Breakdown, Failure, Point, System

_MOST_RETREATS = 40


class StepSize:
    """α = `reach`/L unless it is given, where L is the dominant eigenvalue of M⁻¹J."""

    def __init__(self, system: System, given: float | None, reach: float, start: Point) -> None:
        self._system, self._given = system, given
        self._reach = self._full_reach = 1.0 if system.nonlinear_preconditioner else reach
        self._damping = 1.0
        self._last_momentum, self._most_momentum = 0.0, math.inf
        watched = given is None and system.monitored
        self._growth = _GrowthWatch(system, start) if watched else None

    def at(self, point: Point) -> float:
        if self._given is not None:
            return self._damping * self._given
        alpha = self._reach / dominant_eigenvalue(self._system, point)
        self._system.findings["estimated alpha"] = alpha
        return self._damping * alpha

    def momentum(self, beta: float) -> float:
        """β, held below any value that has proved unstable."""
        self._last_momentum = min(beta, self._most_momentum)
        return self._last_momentum

    def review(self, point: Point) -> None:
        """After a restart, look in the residual for a mode that the estimate of L missed.

        Only at the 2nd, 4th, 8th ... restart, so that the cost stays small.
        """
        restarts = self._system.counts["restarts"]
        if self._given or self._system.nonlinear_preconditioner or restarts & (restarts - 1):
            return
        if restarts > 1:
            reach = abs(self.at(point) * ritz_values(self._system, point, True)).max()
            self._reach *= min(1, self._full_reach / reach) if reach else 1

    def undoes_reversal(self, point: Point, stepped: Point) -> bool:
        """Back off if, after many restarts, a plain step turns the residual round.

        The Jacobian is then steeper along the step than at its start, where L is estimated,
        and two such steps lead back to the start.
        """
        system = self._system
        if self._growth is None or system.linear or system.counts["restarts"] < 8:
            return False
        before, after = system.direction(point), system.direction(stepped)
        overlap, square = system.dots((after, before), (before, before))
        if is_reversed := overlap.real < -0.9 * square.real:
            self.back_off()
        return is_reversed

    def back_off(self) -> None:
        """The step has proved unstable. An estimate is halved for good; a given α is kept."""
        self._system.counts["step reductions"] += 1
        if self._given is not None or self._reach < calls.scaled(1e-12):
            raise Breakdown(
                Failure.STALLED,
                "even a step without momentum raises the residual; "
                + ("lower alpha, or leave it unset" if self._given else "try a preconditioner"),
            )
        self._reach /= 2

    def keeps_domain(self, norm: float) -> bool:
        """Whether a trial residual is finite. If not, the next few steps are shorter."""
        if norm < math.inf:
            self._damping = min(1.0, 1.2 * self._damping)
            return True
        self._damping /= 2
        if self._system.linear or self._damping < 0.5**_MOST_RETREATS:
            raise Breakdown(Failure.NOT_FINITE, "the residual is NaN or infinite after the step")
        self._system.counts["retreats from a non-finite residual"] += 1
        return False

    def undoes_growth(self, point: Point, last: Point) -> bool:
        """If an estimated α is diverging, back off and put a good earlier iterate in `point`."""
        if self._growth is None or not self._growth.is_diverging(point, last):
            return False
        self.back_off()
        # Complex eigenvalues make a large β unstable however small α is.
        self._most_momentum = max(0.0, 1 - 4 * max(1 - self._last_momentum, 0.01))
        self._growth.roll_back(point)
        return True


class _GrowthWatch:
    """Compares the residual with its lowest running mean, in decades.

    A mean, because momentum makes single norms dip far below the trend.
    """

    def __init__(self, system: System, start: Point) -> None:
        self._system = system
        self._allowance = 1.0
        self._steps_since_saved = 0
        self._saved_u = start.u.copy(system.vector())
        self._saved = self._trend = self._lowest_trend = _decades(start)

    def is_diverging(self, point: Point, last: Point) -> bool:
        level = _decades(point)
        if level < self._saved - 0.3:
            point.u.copy(self._saved_u)
            self._saved, self._allowance, self._steps_since_saved = level, 1.0, 0
        self._steps_since_saved += 1
        if self._steps_since_saved % 100 == 0 and self._is_cycling(point, last):
            return True
        self._trend += 0.05 * (level - self._trend)
        self._lowest_trend = min(self._lowest_trend, self._trend)
        return level > self._lowest_trend + self._allowance

    def _is_cycling(self, point: Point, last: Point) -> bool:
        """Nonlinearity can hold an unstable step in a cycle, with neither growth nor progress."""
        overlap, square = self._system.dots((point.f, last.f), (point.f, point.f))
        return overlap.real < -0.9 * square.real

    def roll_back(self, point: Point) -> None:
        self._saved_u.copy(point.u)
        self._system.evaluate(point)
        self._system.measure(point)
        self._trend = self._lowest_trend = max(self._lowest_trend, self._saved)
        # Growth that keeps coming back may be a passing rise that no step size avoids.
        self._allowance += 0.3


def _decades(point: Point) -> float:
    return math.log10(point.norm or 1e-300)
