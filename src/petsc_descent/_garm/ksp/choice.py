"""Restarted GMRES or IDR, by their pace. A rate is the logarithm of the gain in a step."""

from __future__ import annotations

import math

from ..anderson.progress import GOOD_GAIN

#: At this gain a step, in logarithms, GMRES ends in a cycle or two and loses little to restarts.
FAST_RATE = 0.2
#: IDR's plateau may last this many windows, or this many times the solve so far if GMRES is stuck,
#: as on Helmholtz's equation with ILU.
PLATEAU = 4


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
        # The first trial has no rate to keep, so only this ends it.
        is_stuck = self._taken - self._last_gain > max(self._plateau, self._last_gain)
        return not is_stuck and norm <= self._start * math.exp(-due)


class Choice:
    def __init__(self, window: int) -> None:
        self._window, self._cycles, self._rate = window, 0, 0.0
        self._rate_at_last_trial = math.inf
        self.prefers_idr = False

    def after_cycle(self, rate: float, has_large_imaginary_parts: bool) -> None:
        """IDR's real factors cannot damp such eigenvalues, so there GMRES goes first."""
        self._cycles, self._rate = self._cycles + 1, rate
        # IDR is tried again only when GMRES has slowed down, so that few trials are lost.
        is_slow = self._rate < min(GOOD_GAIN * self._rate_at_last_trial, FAST_RATE)
        must_wait = has_large_imaginary_parts and self._cycles < PLATEAU
        self.prefers_idr = is_slow and not must_wait

    def trial(self, norm: float, steps_so_far: int) -> Trial:
        self.prefers_idr, self._rate_at_last_trial = False, self._rate
        if self._cycles == 1:  # the first cycle's rate is no guide to those after a restart
            return Trial(norm, 0.0, PLATEAU * self._window)
        for_a_digit = math.log(10) / self._rate if self._rate > 0 else math.inf
        plateau = max(self._window, min(for_a_digit, PLATEAU * steps_so_far))
        return Trial(norm, self._rate, plateau)
