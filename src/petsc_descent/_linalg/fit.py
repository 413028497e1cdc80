"""The least-squares fit of a vector by a few others, from their dot products alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def fit(gram: NDArray[Any], overlaps: NDArray[Any], damping: Any) -> NDArray[Any]:
    """The γ that minimise ‖f − Σ γᵢcᵢ‖² + Σ dampingᵢ‖γᵢcᵢ‖², from gram = CᴴC and overlaps = Cᴴf.

    `damping` is one number or one for each column, and must exceed the relative error of a dot
    product. Of dependent columns, those with the least are preferred. The fit does not depend on
    the scale of a column, and a column of zeros gets no weight. It takes γᴴoverlaps off ‖f‖².
    """
    lengths = np.sqrt(np.abs(gram.diagonal()))
    if not lengths.all():
        lengths[lengths == 0] = 1
    if len(lengths) == 1:
        return overlaps / lengths / (lengths + lengths * damping)
    rows = gram / lengths[:, None]  # so that pivoting does not follow the scale of a column
    rows.flat[:: len(rows) + 1] = lengths + lengths * damping
    try:
        return np.linalg.solve(rows, overlaps / lengths)
    except np.linalg.LinAlgError:  # rounding has cancelled the damping
        return np.linalg.lstsq(rows, overlaps / lengths, rcond=None)[0]
