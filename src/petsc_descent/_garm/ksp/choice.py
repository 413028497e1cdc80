"""Restarted GMRES or IDR, by their pace. A rate is the logarithm of the gain in a step."""

from __future__ import annotations

import math
import statistics

#: At this gain a step, in logarithms, GMRES ends in a cycle or two and loses little to restarts.
FAST_RATE = 0.2
#: IDR's plateau may last this many windows, or this many times the solve so far if GMRES is stuck.
PLATEAU = 4
#: Against a known rate, it gets this many windows to pick up speed, or the time of one digit.
SHORTEST_TRIAL = 2
#: It is tried again when GMRES's rate has fallen to this share, so the trials lost stay few.
SLOWED = 0.5
#: What counts as progress at all, and as a clear gain.
GAIN, GOOD_GAIN = 0.99, 0.5


class Trial:
    """IDR has plateaus, and then speeds up. It is judged against GMRES's rate after a restart."""

    def __init__(self, norm: float, rate: float, plateau: float) -> None:
        self._start, self._rate, self._plateau = norm, rate, plateau
        self._taken, self._last_gain, self._at_last_gain = 0, 0, norm

    def keeps_up(self, norm: float) -> bool:
        self._taken += 1
        if norm < GOOD_GAIN * self._at_last_gain:
            self._last_gain, self._at_last_gain = self._taken, norm
        due = self._rate * max(self._taken - self._plateau, 0)
        is_stuck = self._taken - self._last_gain > max(self._plateau, self._last_gain)
        return not is_stuck and norm <= self._start * math.exp(-due)


class Choice:
    def __init__(self, window: int) -> None:
        self._window, self._rates = window, list[float]()
        self._rate_at_last_trial = math.inf
        self.prefers_idr = False

    @property
    def _rate(self) -> float:
        """One cycle's is erratic, and the first one's is no guide to those after a restart."""
        return statistics.fmean(self._rates[1:][-PLATEAU:] or self._rates)

    def after_cycle(self, rate: float, has_large_imaginary_parts: bool) -> None:
        """IDR's real factors cannot damp such eigenvalues, so there GMRES goes first."""
        self._rates.append(rate)
        is_stuck = math.exp(-self._rate * self._window) > GAIN
        is_slow = self._rate < min(SLOWED * self._rate_at_last_trial, FAST_RATE)
        must_wait = has_large_imaginary_parts and len(self._rates) < PLATEAU
        self.prefers_idr = is_stuck or (is_slow and not must_wait)

    def trial(self, norm: float, steps_so_far: int) -> Trial:
        self.prefers_idr, self._rate_at_last_trial = False, self._rate
        if len(self._rates) == 1:
            return Trial(norm, 0.0, PLATEAU * self._window)
        for_a_digit = math.log(10) / self._rate if self._rate > 0 else math.inf
        plateau = max(SHORTEST_TRIAL * self._window, min(for_a_digit, PLATEAU * steps_so_far))
        return Trial(norm, self._rate, plateau)

    def after_breakdown(self) -> None:
        """It had kept up until then, so it deserves another start."""
        self._rate_at_last_trial = math.inf
