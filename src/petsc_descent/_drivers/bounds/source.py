"""Where a SNES's bounds come from, and whether they make sense."""

from __future__ import annotations

import numpy as np

from ..._bounds import Array, Bounds
from ..._petsc import PETSc, calls, hidden_vi


def has_bounds(snes: PETSc.SNES, in_dm: bool) -> bool:
    return hidden_vi.has_bounds(snes) or (in_dm and calls.flag("DMHasVariableBounds", snes.getDM()))


class Source:
    """Vectors, or else the callback, or else the DM. Those two are asked once for each set-up."""

    def __init__(self) -> None:
        self._computed: list[PETSc.Vec] = []
        #: Of the last `read`.
        self.is_any_finite = False

    def reset(self) -> None:
        while self._computed:
            self._computed.pop().destroy()

    def read(self, snes: PETSc.SNES, x: PETSc.Vec) -> Bounds:
        """A copy. It raises on every rank if they leave no room for an unknown on any."""
        vectors = hidden_vi.bound_vectors(snes) or self._compute(snes, x)
        for name, vector in zip(("lower", "upper"), vectors, strict=True):
            if not np.array_equal(vector.getOwnershipRanges(), x.getOwnershipRanges()):
                raise ValueError(
                    f"the {vector.getSize()} {name} bounds are not laid out as the {x.getSize()} "
                    "unknowns are: under grid sequencing, give bounds by a callback or the DM"
                )
        lower, upper = map(_values, vectors)
        is_empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
        is_finite = np.isfinite(lower).any() or np.isfinite(upper).any()
        empty, finite = calls.sums(x.getComm(), np.count_nonzero(is_empty), is_finite)
        if empty:
            raise ValueError(_complaint(x, lower, upper, is_empty, int(empty)))
        self.is_any_finite = bool(finite)
        return Bounds(lower, upper, hidden_vi.zero_tolerance(snes))

    def _compute(self, snes: PETSc.SNES, x: PETSc.Vec) -> list[PETSc.Vec]:
        if not self._computed:
            lower, upper = x.duplicate(), x.duplicate()
            lower.set(PETSc.NINFINITY)
            upper.set(PETSc.INFINITY)
            if not hidden_vi.call_bounds_callback(snes, lower, upper):
                calls.call("DMComputeVariableBounds", snes.getDM(), lower, upper)
            self._computed = [lower, upper]
        return self._computed


def _values(vector: PETSc.Vec) -> Array:
    """PETSc's infinity is a finite number."""
    values = vector.array_r.real.copy()
    values[values >= PETSc.INFINITY] = np.inf
    values[values <= PETSc.NINFINITY] = -np.inf
    return values


def _complaint(x: PETSc.Vec, lower: Array, upper: Array, is_empty: Array, count: int) -> str:
    """The same on every rank."""
    marks = x.duplicate()
    marks.array[:] = np.where(is_empty, np.arange(*x.getOwnershipRange()), x.getSize())
    row = int(marks.min()[1])
    marks.destroy()
    start, end = x.getOwnershipRange()
    mine = (lower[row - start], upper[row - start]) if start <= row < end else (0.0, 0.0)
    low, high = calls.sums(x.getComm(), *mine)
    if low > high:
        fault = "are crossed"
    else:
        fault = "are NaN" if np.isnan([low, high]).any() else "allow no finite value"
    return (
        f"the variable bounds {fault}: unknown {row} has the lower bound {low:g} and the upper "
        f"bound {high:g}" + f", and {count - 1} more have no room either" * (count > 1)
    )
