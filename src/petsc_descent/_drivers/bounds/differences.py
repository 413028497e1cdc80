"""Products with the Jacobian by differences that stay within the bounds, as PETSc's do not."""

from __future__ import annotations

import math

import numpy as np

from ..._bounds import Array, Bounds
from ..._petsc import PETSc, calls
from ..._system import Point, System


class Differences:
    """It owns its vectors, since the KSP may multiply after the solve."""

    def __init__(self, snes: PETSc.SNES, like: PETSc.Vec) -> None:
        self._snes = snes.handle  # a reference would keep the SNES alive
        self._u, self._raw, self._shifted, self._image = (like.duplicate() for _ in range(4))
        option = f"{snes.getOptionsPrefix() or ''}mat_mffd_err"
        self._relative_step = PETSc.Options().getReal(option, math.sqrt(calls.epsilon()))

    def destroy(self) -> None:
        for vector in (self._u, self._raw, self._shifted, self._image):
            vector.destroy()

    def move_to(self, at: Point, bounds: Bounds) -> None:
        at.u.copy(self._u)
        at.raw.copy(self._raw)
        # As PETSc's default rule has it.
        self._bounds, self._reach = bounds, self._relative_step * math.sqrt(1 + at.u.norm())

    def mult(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        """Entries that would leave the bounds go backward, in a second difference."""
        if not 0 < (size := System.norm(v)) < math.inf:
            out.set(size)
            return
        bounds, u, step = self._bounds, self._u.array_r, self._reach / size
        change = step * v.array_r
        backward = bounds.outside(u + change)
        # Where neither side has room, the step shrinks, but keeps a quarter of the digits.
        room = np.maximum(bounds.upper - u.real, u.real - bounds.lower)
        is_cramped = backward & (abs(change) > room) & (room > 0)
        self._image.array[:] = np.where(is_cramped, room / np.maximum(abs(change), room), 1.0)
        share = max(self._image.min()[1], self._relative_step**0.5)
        change *= share
        backward = bounds.outside(u + change)
        counts = np.count_nonzero(change * ~backward), np.count_nonzero(backward)
        out.set(0)
        forwards, backwards = calls.sums(v.getComm(), *counts)
        if forwards:
            out.axpy(1 / (share * step), self._change(change * ~backward))
        if backwards:
            out.axpy(-1 / (share * step), self._change(-change * backward))

    def _change(self, move: Array) -> PETSc.Vec:
        self._shifted.array[:] = self._bounds.project(self._u.array_r + move)
        with calls.borrowed("SNES", self._snes) as snes:
            snes.computeFunction(self._shifted, self._image)
        self._image.axpy(-1, self._raw)
        return self._image


def with_room_for_colouring(u: PETSc.Vec, bounds: Bounds) -> Array:
    """u, moved away from each bound that PETSc's differences would step over.

    Its two rules step upward by √ε √(1 + ‖u‖), or away from zero by √ε |u|.
    """
    values = u.array_r.copy()
    reach = 2 * math.sqrt(calls.epsilon()) * np.maximum(math.sqrt(1 + u.norm()), abs(values))
    np.maximum(values.real, bounds.lower + reach, out=values.real, where=values.real < 0)
    np.minimum(values.real, bounds.upper - reach, out=values.real)
    return bounds.project(values)
