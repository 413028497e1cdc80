"""The derivatives of pointwise functions that are given only as code."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._pde import Array

#: The outputs of a function, or their slopes along one argument. None stands for zero.
Outputs = Sequence[Array | None]
#: The outputs after each argument has moved by an amount: an array, or a number that may be 0.
Moved = Callable[[list[Any]], Outputs]

_IMAGINARY_STEP = 1e-100
# Short enough for a law that varies over a thousandth of u, and ten digits above rounding.
_RELATIVE_STEP = 1e-6
# Where a value passes through zero, its step follows this share of the largest one.
_LEAST_SIZE = 1e-3
# Well above the error of a one-sided difference of a smooth function.
_AGREEMENT = 1e-5
# The share of a value that rounding may add to its difference.
_ROUNDING = 1e-13
# A second step this much longer has a fraction of the first one's noise, and many times its
# curvature. So only a wrong slope leaves the same discrepancy, to within this share, in both.
_LONGER, _SAME = -30.0, 0.25


def step_for(size: Array) -> Array:
    return _RELATIVE_STEP * (size + (_LEAST_SIZE * size.max() or 1.0))


def slopes(moved: Moved, steps: Sequence[Array]) -> list[Outputs]:
    """Along each argument, given a step that suits it.

    The complex step is exact, but abs, norm and the like defeat it, perhaps only in some range of
    the arguments. So it is checked by a difference at every point, each time.
    """

    def along(index: int, amount: Any) -> Outputs:
        return moved([amount if other == index else 0 for other in range(len(steps))])

    exact: list[Outputs] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for index in range(len(steps)):
                values = along(index, 1j * _IMAGINARY_STEP)
                exact.append([_slope(value) for value in values])
    except Exception:  # whatever the function makes of complex arguments
        pass
    else:
        if not _is_refuted(moved, values, exact, steps):
            return exact
    return [
        [
            None if above is None else (above - below) / (2 * step)
            for above, below in zip(along(index, step), along(index, -step), strict=True)
        ]
        for index, step in enumerate(steps)
    ]


def _slope(value: Array | None) -> Array | None:
    if value is None or not np.iscomplexobj(value):
        return None
    return value.imag * (1 / _IMAGINARY_STEP)


def _is_refuted(
    moved: Moved, values: Outputs, found: list[Outputs], steps: Sequence[Array]
) -> bool:
    # Unrelated shares of each argument, so that no two errors cancel.
    shift = [np.cos(np.sqrt(index) / 4) * (-1) ** index * h for index, h in enumerate(steps)]
    far: Outputs = ()
    for part, (value, near) in enumerate(zip(values, moved(shift), strict=True)):
        if value is None:
            continue
        value = value.real
        along = zip((outputs[part] for outputs in found), shift, strict=True)
        terms = [slope * amount for slope, amount in along if slope is not None] or [0.0]
        change: Any = sum(terms[1:], terms[0])
        excess = near - value - change
        # Against the first term too, since the sum may cancel.
        size = abs(change) + abs(terms[0])
        is_clear = abs(excess) <= _AGREEMENT * size + _ROUNDING * abs(value).max()
        if is_clear.all():
            continue
        far = far or moved([_LONGER * amount for amount in shift])
        far_change = (far[part] - value) / _LONGER
        # A value that the step does not move at all may just have rounded it away.
        is_repeated = (abs(far_change - change - excess) < _SAME * abs(excess)) & (far_change != 0)
        sizes, is_repeated = abs(excess)[~is_clear], is_repeated[~is_clear]
        # Where most discrepancies are noise, a few small ones repeat by chance.
        noise = np.median(sizes) if is_repeated.mean() < _SAME else 0
        if (sizes[is_repeated] > noise).any() or np.isnan(change).any():
            return True
    return False
