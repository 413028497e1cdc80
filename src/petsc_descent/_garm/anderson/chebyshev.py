"""How many relaxation steps GARM takes between extrapolations, and what they are."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .progress import GOOD_GAIN, PERIOD, SCATTER

#: Fewer steps would not repay their estimate of L. More would make a stall cost too much to find.
FIRST_DEGREE, LAST_DEGREE = 4, 32
#: Their interval reaches this far beyond L, which is estimated from below. `ex46` needs the room.
TOP_MARGIN = 1.1
#: It reaches down to (this/degree)² of its top. With less reach, `ex25` takes a fifth longer.
BOTTOM_REACH = 0.75
#: Ritz values with this share of imaginary part lie outside their ellipse, as under flux limiters.
MOST_IMAGINARY = 0.03
#: Single steps last for this many times `depth`, so that short solves such as `ex18`'s end in them.
SINGLE_STEP_WINDOWS = 3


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

    def __init__(self, depth: int) -> None:
        self._depth, self._growth = depth, 1.0
        self._windows_off = SINGLE_STEP_WINDOWS
        self.hold_at_one(SINGLE_STEP_WINDOWS)

    def hold_at_one(self, windows: int) -> None:
        self.degree, self._cycles_left = 1, windows * self._depth

    def put_off(self) -> None:
        """Look again less and less often."""
        self.hold_at_one(self._windows_off)
        self._windows_off *= 2

    def take_note(self, ritz_values: np.ndarray) -> None:
        """Chebyshev steps amplify modes off the real axis."""
        if abs(ritz_values.imag).max() >= MOST_IMAGINARY * abs(ritz_values).max():
            self.put_off()

    def note_growth(self, factor: float) -> bool:
        """True if it retreats. Where a residual is nearly linear and symmetric, Chebyshev steps
        only lower it. So growth shows kinks, curvature, or complex modes that Arnoldi missed.
        """
        self._growth = max(self._growth * factor, 1.0)
        if self._growth <= SCATTER:
            return False
        self._growth = 1.0
        self.put_off()
        return True

    def review(self, reduction: float) -> bool:
        """True if Chebyshev steps begin now, and need the dominant eigenvalue."""
        self._cycles_left -= PERIOD
        if reduction <= GOOD_GAIN or self._cycles_left > 0:
            return False
        begins = self.degree == 1
        self.degree = FIRST_DEGREE if begins else min(2 * self.degree, LAST_DEGREE)
        # In stages, because convection also makes progress slow, and suffers from high degrees.
        self._cycles_left = 2 * self._depth
        return begins
