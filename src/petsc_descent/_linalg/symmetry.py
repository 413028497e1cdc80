"""Whether an operator is symmetric, from products that are already at hand."""

from __future__ import annotations

import numpy as np

from .._petsc import calls
from .._system import Pair, System

#: A number this far below its bound is rounding, or would cost the residual half its digits.
HALF_THE_DIGITS = 1e-8


def is_hermitian(system: System, first: Pair, second: Pair) -> bool:
    """Of an operator T, from (a, Ta) and (b, Tb)."""
    (a, ta), (b, tb) = first, second
    one, other, *squares = system.dots((a, tb), (ta, b), (a, a), (tb, tb), (ta, ta), (b, b))
    sizes = np.sqrt(np.abs(squares))
    scale = sizes[0] * sizes[1] + sizes[2] * sizes[3]
    return bool(abs(one - other) <= calls.scaled(HALF_THE_DIGITS) * scale)
