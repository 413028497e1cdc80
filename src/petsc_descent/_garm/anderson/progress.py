"""What GARM's cycles have gained, and whether they have stalled."""

from __future__ import annotations

import math

#: Cycles between reviews: enough to see a rate, and to repay what a review costs.
PERIOD = 12
#: The shares of the residual that are left by any progress at all, and by clear progress.
GAIN, GOOD_GAIN = 0.99, 0.5
#: Steps that suit the Jacobian end below what the fit promised, or at most this far above.
SCATTER = 1.1
#: Cycles with no gain that make a stall. The default window takes about as many to fill.
PATIENCE = 3 * PERIOD
#: The share of a run's cycles that a plateau may last. `ex2` has long ones late in the solve.
LONGEST_PLATEAU = 0.5


class Progress:
    """`patience` is the least number of steps that it waits for a gain."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.cycles = self._last_gain = self._idle_steps = 0
        self._log_rise = 0.0
        self.forget_sizes()

    def forget_sizes(self) -> None:
        """For a new preconditioner, which measures them in other units."""
        self._at_review = self._at_last_gain = math.inf

    def note(self, steps: int, lowest_size: float, rise: float) -> None:
        """Of a cycle. Its rise is ‖g‖ at its end, over what the fit promised."""
        self.cycles += 1
        self._idle_steps += steps
        self._log_rise += math.log(rise or 1)
        if lowest_size < GAIN * self._at_last_gain:
            self._last_gain, self._at_last_gain, self._idle_steps = self.cycles, lowest_size, 0

    @property
    def has_stalled(self) -> bool:
        """A plateau is waited out for longer in a long run, whose window is worth more."""
        if self.cycles - self._last_gain < PATIENCE:
            return False
        return self._idle_steps >= max(self._patience, LONGEST_PLATEAU * self.cycles)

    def end_period(self, estimate: float) -> tuple[float, float]:
        """The share of the residual that it has left, and its mean rise."""
        reduction, rise = estimate / self._at_review, math.exp(self._log_rise / PERIOD)
        self._at_review, self._log_rise = estimate or math.inf, 0.0
        return reduction, rise
