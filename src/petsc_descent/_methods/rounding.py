"""The level below which a residual is only rounding."""

from __future__ import annotations

import math

from .._linalg.eigenvalues import fill_with_noise
from .._petsc import calls
from .._system import Point, System

# In rounding units, from end to end: enough to change the last digit of most entries.
_WIDTH = 4.0
# One sample of the noise may be this far below another.
_MARGIN = 2.0


def last_digits() -> float:
    """The share of an unknown that rounding leaves in doubt."""
    return _WIDTH * calls.epsilon()


def could_be_noise(length: float, size: float) -> bool:
    """Whether a step is short enough to be the inverse of a Jacobian applied to rounding."""
    return length <= math.sqrt(calls.epsilon()) * size


def noise_level(system: System, at: Point, spare: Point) -> float:
    """The largest ‖f‖ here that the last digits of u account for. It costs one residual."""
    fill_with_noise(spare.u)
    spare.u.pointwiseMult(spare.u, at.u)
    spare.u.aypx(last_digits(), at.u)
    system.residual(spare.u, spare.f)
    spare.f.axpy(-1, at.f)
    level = _MARGIN * system.norm(spare.f)
    return level if level < math.inf else 0.0
