"""How many relaxation steps GARM takes between extrapolations, and what they are."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .progress import PERIOD

#: A period that leaves more of the residual than this is slow, and calls for more steps a cycle.
SLOW_PERIOD = 0.15
#: Fewer would not repay their estimate of L. More would outrun the nonlinearity.
FIRST_DEGREE, LAST_DEGREE = 4, 32
#: Their interval reaches this far beyond L, which is estimated from below.
TOP_MARGIN = 1.1
#: It reaches down to (this/degree)² of its top, which is about as far as they can damp.
BOTTOM_REACH = 0.75
#: Ritz values with more than this share of imaginary part lie outside their ellipse.
MOST_IMAGINARY = 0.03
#: A nonnormal Jacobian with a real spectrum gives this much growth, and recovers.
MOST_LINEAR_GROWTH = 4
#: Where a residual is nearly linear and symmetric, they only lower it. So any growth beyond a
#: trace shows kinks or curvature, on which single steps do better.
MOST_GROWTH = 1.05
#: Single steps last for this many times `depth`: the window's opening, and time for a solve that
#: has just left its plateau there to show that it is fast.
FIRST_WINDOWS = 3
#: Periods of single steps: at least at the start, after an overshoot, and after a complex
#: spectrum or growth.
FIRST_PERIODS, PERIODS_AFTER_OVERSHOOT, PERIODS_IF_UNSUITED = 2, 3, 4


def chebyshev_steps(degree: int, eigenvalue: float) -> Iterator[tuple[float, float]]:
    """(β, α) of the momentum steps p ← βp − αg that damp all but the lowest modes."""
    top = TOP_MARGIN * eigenvalue
    bottom = top * (BOTTOM_REACH / degree) ** 2
    centre, radius = (top + bottom) / 2, (top - bottom) / 2
    ratio = radius / centre
    yield 0.0, 1 / centre
    for _ in range(degree - 1):
        last_ratio, ratio = ratio, 1 / (2 * centre / radius - ratio)
        yield ratio * last_ratio, 2 * ratio / radius


class Schedule:
    """One step a cycle while that converges fast. After that, Chebyshev steps make the window
    reach further, and share its vector work among several residuals.
    """

    def __init__(self, depth: int, is_linear: bool = False, may_end_soon: bool = False) -> None:
        self._depth, self._periods_off = depth, PERIODS_IF_UNSUITED
        self._highest_degree, self._growth = LAST_DEGREE, 1.0
        self._is_linear = is_linear
        periods = -(-FIRST_WINDOWS * depth // PERIOD) if may_end_soon else 0
        self.hold_at_one(max(periods, FIRST_PERIODS))

    def hold_at_one(self, periods: int) -> None:
        self.degree, self._periods_left = 1, periods

    def _put_off(self) -> None:
        """Look again less and less often."""
        self.hold_at_one(self._periods_off)
        self._periods_off *= 2

    def take_note(self, ritz_values: np.ndarray) -> None:
        """Chebyshev steps amplify modes off the real axis."""
        if abs(ritz_values.imag).max() >= MOST_IMAGINARY * abs(ritz_values).max():
            self._put_off()

    def note_growth(self, factor: float) -> bool:
        """True if it retreats: steps that keep raising the residual have met kinks, curvature,
        or complex modes that Arnoldi did not show.
        """
        if self._is_linear and self.degree == FIRST_DEGREE:
            return False
        self._growth = max(self._growth * factor, 1.0)
        if self._growth <= (MOST_LINEAR_GROWTH if self._is_linear else MOST_GROWTH):
            return False
        self._growth = 1.0
        if self.degree > FIRST_DEGREE:
            self.degree = self._highest_degree = self.degree // 2
        else:
            self._put_off()
        return True

    def review(self, reduction: float) -> bool:
        """True if Chebyshev steps begin now, and need the dominant eigenvalue."""
        self._periods_left -= 1
        if reduction <= SLOW_PERIOD or self._periods_left > 0:
            return False
        begins = self.degree == 1
        self.degree = FIRST_DEGREE if begins else min(2 * self.degree, self._highest_degree)
        # In stages, because convection also makes progress slow, and suffers from high degrees.
        self._periods_left = -(-2 * self._depth // PERIOD)
        return begins
