"""Whether a vector of residuals is small, row by row, in each equation's own units.

A row is weighed against what it was at an earlier point, and against its response to a small
share of the change of u since then. Neither depends on the units of a field or an equation, nor on
a constant added to u. The size of u enters only as the level of rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jacobian import Jacobian
from .._linalg.eigenvalues import fill_with_noise
from .._petsc import PETSc, calls
from .._system import Point, System

#: Of the change of u. An error that is smooth leaves a residual this far below a rough one's.
_RESPONSE = 1e-7
#: Rounding units of u that a residual may stand for.
_ROUNDING = 2.0
#: Rows where the scale happens to pass through zero: this share of them may be this much larger.
_OUTLIERS, _OUTLIER_FACTOR = 1 / 16, 100.0
#: Newton's own steps do not take all rows down alike.
_SHARE_OF_DIGITS = 0.6
#: The most that is left of any row in an answer, whatever the tolerance.
LOOSEST = 3e-4
#: The terms of a row may cancel for one choice of signs, but hardly for three.
_SAMPLES = 3

Array = NDArray[Any]


class Probes:
    """Products of J with fixed random signs, of sizes from a half to one. They outlive a solve."""

    def __init__(self) -> None:
        self._signs: list[Array] = []
        self._fixed_rows: Array | None = None

    def respond(self, system: System, jacobian: Jacobian, sample: int, sizes: Any) -> Array:
        """The result is overwritten by the next use of a work vector."""
        mark, probe, image = system.mark(), system.vector(), system.vector()
        if sample == len(self._signs):
            fill_with_noise(probe, sample)
            noise = probe.array_r.real
            self._signs.append((noise + np.copysign(0.5, noise)).astype(np.float32))
        np.multiply(sizes, self._signs[sample], out=probe.array)
        jacobian.multiply(probe, image)
        system.release(mark)
        return image.array_r

    def quotients(self, system: System, jacobian: Jacobian, sample: int = 0) -> Array:
        """J's diagonal, with the noise of the other entries."""
        return self.respond(system, jacobian, sample, 1.0) / self._signs[sample]

    def fixed_rows(self, system: System, jacobian: Jacobian) -> Array:
        """Marks those that read only their own unknown, as a Dirichlet condition does."""
        if self._fixed_rows is None:
            one, other = (self.quotients(system, jacobian, sample) for sample in (0, 1))
            self._fixed_rows = abs(one - other) <= calls.scaled(1e-12) * abs(one)
        return self._fixed_rows


class Weights:
    """Each test costs a few passes over a vector, and products only where those do not pass."""

    def __init__(self, system: System, jacobian: Jacobian, probes: Probes) -> None:
        self._system, self._jacobian, self._probes = system, jacobian, probes

    def is_solved(
        self, v: PETSc.Vec, start: Point, end: Point, error: PETSc.Vec | None = None
    ) -> bool:
        """Whether every row of v has its share of the digits that the norm has gained.

        Fixed values have no change to be weighed against. They may keep what a Krylov method
        spreads to them, if they have none of the last step's linearization `error`.
        """
        gain = max(end.norm, self._system.tolerances.target(start.norm)) / start.norm
        fall = min(gain**_SHARE_OF_DIGITS, LOOSEST)
        worst = min(_OUTLIER_FACTOR * fall, 10 * LOOSEST)
        return self._is_small(v, fall, worst, start, end, error) or (
            self._jacobian.is_direct and self._moves_little(v, fall, worst, start, end)
        )

    def is_progress(self, v: PETSc.Vec, fall: float, start: Point, end: Point) -> bool:
        """Whether no field is left behind by a move. Single rows may be, as at a front."""
        return self._is_small(v, fall, None, start, end) or self._moves_little(
            v, fall, None, start, end
        )

    def _is_small(
        self,
        v: PETSc.Vec,
        fall: float,
        worst: float | None,
        start: Point,
        end: Point,
        error: PETSc.Vec | None = None,
    ) -> bool:
        system, jacobian = self._system, self._jacobian
        excess = abs(start.f.array_r)
        excess *= -fall
        excess += abs(v.array_r)
        fixed = None
        if error is not None and not jacobian.is_direct:
            fixed = self._probes.fixed_rows(system, jacobian)

        def outliers(rows: Array) -> Array:
            size = abs(v.array_r[rows])
            if error is not None and fixed is not None:
                np.minimum(size, abs(error.array_r[rows]), out=size, where=fixed[rows])
            return size - (worst or 0) * abs(start.f.array_r[rows])

        each_row, response = None if worst is None else outliers, np.zeros(1)
        if self._passes(excess, each_row, response):
            return True
        if not jacobian.can_multiply:
            return False
        change = self._change(start, end, calls.scaled(_RESPONSE))
        for sample in range(_SAMPLES):
            latest = abs(self._probes.respond(system, jacobian, sample, change))
            response = np.maximum(latest, response, out=latest)
            if self._passes(excess, each_row, response):
                return True
            if not self._passes(excess, None, _SAMPLES * response):  # too far off to try again
                break
        return False

    def _moves_little(
        self, v: PETSc.Vec, fall: float, worst: float | None, start: Point, end: Point
    ) -> bool:
        """The same of M⁻¹v. A slender structure has a large residual close to its root."""
        system, jacobian = self._system, self._jacobian
        mark, image = system.mark(), system.vector()
        jacobian.precondition(v, image)
        size = abs(image.array_r) - self._change(start, end, calls.scaled(_RESPONSE))
        jacobian.precondition(start.f, image)
        before = abs(image.array_r)
        if worst is not None:
            np.minimum(before, abs(end.u.array_r - start.u.array_r), out=before)
        system.release(mark)
        each_row = None if worst is None else lambda rows: size[rows] - worst * before[rows]
        return self._passes(size - fall * before, each_row, np.zeros(1))

    def _change(self, start: Point, end: Point, share: float) -> Array:
        """That share of the change of each entry, and its rounding."""
        system, u = self._system, end.u.array_r
        change = abs(u)
        change *= _ROUNDING * calls.epsilon() / share
        mark = system.mark()
        (move := system.vector()).waxpy(-1, start.u, end.u)
        if count := self._jacobian.fields:
            # A Krylov method spreads its error over a field, also to where u rests.
            by_field = change.reshape(-1, count)
            by_field += calls.largest_by_field(move, count)
        else:
            move.abs()
            change += move.array_r.real
        system.release(mark)
        change *= share
        return change

    def _passes(
        self, excess: Array, outliers: Callable[[Array], Array] | None, response: Array
    ) -> bool:
        """`outliers` gives the excess of some rows over their looser bound. NaN never passes."""
        total = self._jacobian.operations.unknowns
        rows = np.flatnonzero(~((excess <= response) | (excess <= calls.underflow())))
        count = len(rows)
        if outliers is not None and 0 < count <= _OUTLIERS * total:
            allowed = _OUTLIER_FACTOR * np.broadcast_to(response, excess.shape)[rows]
            count = count if (outliers(rows) <= allowed).all() else total
        return self._system.sum_over_ranks(count) <= _OUTLIERS * total
