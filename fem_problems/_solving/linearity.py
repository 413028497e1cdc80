"""Whether equations look linear. It decides how they are solved, never when they are."""

from __future__ import annotations

import numpy as np

from .._assembly.assembler import Assembler
from .._assembly.fields import sum_by_field
from .rounding import residual_at

# Of a first difference: what rounding may leave in a second one.
_STRAIGHT = 1e-11


def seems_linear(assembler: Assembler) -> bool:
    """Along one rough line, in each field. It keeps to positive values, which any law must take."""
    if assembler.is_affine():
        return True
    space, failure = assembler.space, assembler.failure
    step = np.random.default_rng(space.comm.rank).random(space.owned)
    a, b, c = (residual_at(space, assembler.residual_of, count * step) for count in range(3))
    assembler.failure = failure  # any new one is at a point that only this test has visited
    with np.errstate(all="ignore"):
        bend, change = (sum_by_field(space, abs(d)) for d in (a - 2 * b + c, c - a))
    return bool((bend < _STRAIGHT * change).all())
