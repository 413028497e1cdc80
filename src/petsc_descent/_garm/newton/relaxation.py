"""Projected relaxation with Nesterov's momentum, on the linear model under bounds.

A reduced solve frees only the unknowns next to the free boundary, so it moves that by a cell.
With momentum a sweep of Jacobi's moves it about as far, for one product.
"""

from __future__ import annotations

import math

import numpy as np

from ..._bounds import Array, Bounds
from ..._jacobian import ReducedJacobian
from ..._linalg.eigenvalues import fill_with_noise
from ..._petsc import PETSc
from ..._system import System

#: Enough to come within a quarter of the largest eigenvalue, which is what the sweeps allow.
_POWER_STEPS = 8
#: Sweeps between two looks at the active set and the residual.
_STRETCH = 8
#: What a sweep costs, in products.
_SWEEP = 2.5
#: A scaled residual that has grown this much shows a spectrum that is far from real and positive.
_BLOW_UP = 2.0


class Relaxation:
    """It lasts from solve to solve."""

    def __init__(self) -> None:
        #: Of J over its diagonal.
        self._top: float | None = None
        self._steps: Array | None = None
        self._is_usable = True

    def forget(self) -> None:
        """J has changed."""
        self._steps, self._is_usable = None, True

    def run(
        self,
        system: System,
        jacobian: ReducedJacobian,
        bounds: Bounds,
        v: PETSc.Vec,
        g: PETSc.Vec,
        budget: float,
    ) -> bool:
        """Improve v and its raw residual g until the active set rests, or for so many products.

        False where it has left them alone.
        """
        if (steps := self._step_lengths(system, jacobian)) is None:
            return False
        mark, move, image = system.mark(), system.vector(), system.vector()
        # In terms of the move from v, so that a constant added to u costs no digits.
        start, pull = v.array_r.real, steps * g.array_r
        room = Bounds(bounds.lower - start, bounds.upper - start, 0.0)
        ahead, product = move.array, image.array
        ahead[:] = 0
        now = room.project(-pull)
        last, first, held = np.zeros_like(now), _size(system, now, steps), None
        for sweep in range(1, max(int(budget / _SWEEP), 2 * _STRETCH) + 1):
            np.subtract(now, last, out=ahead)
            ahead *= (sweep - 1) / (sweep + 2)
            ahead += now
            jacobian.multiply_all(move, image)
            product *= steps
            product += pull
            last, now = now, room.project(np.subtract(ahead, product, out=last))
            if sweep % _STRETCH == 0:
                if not _size(system, now - ahead, steps) <= _BLOW_UP * first:
                    self._top, self._is_usable = None, False
                    system.release(mark)
                    return False
                before, held = held, (now.real == room.lower) | (now.real == room.upper)
                if before is not None and not system.on_any_rank(not np.array_equal(before, held)):
                    break
        system.counts["relaxation sweeps"] += sweep
        ahead[:] = now
        jacobian.multiply_all(move, image)
        g.axpy(1, image)
        v.axpy(1, move)
        np.copyto(v.array, bounds.lower, where=now.real == room.lower)
        np.copyto(v.array, bounds.upper, where=now.real == room.upper)
        bounds.project(v.array)
        system.release(mark)
        return True

    def _step_lengths(self, system: System, jacobian: ReducedJacobian) -> Array | None:
        """None unless the diagonal is positive, as a residual that bounds can hold has it."""
        if self._is_usable and self._steps is None:
            diagonal = jacobian.diagonal()
            self._is_usable = diagonal is not None and not system.on_any_rank(
                not ((diagonal > 0) & (diagonal < math.inf)).all()
            )
            if diagonal is not None and self._is_usable:
                self._top = self._top or _largest_eigenvalue(system, jacobian, diagonal)
                self._is_usable = 0 < self._top < math.inf
                self._steps = 1 / (self._top * diagonal)
        return self._steps if self._is_usable else None


def _size(system: System, move: Array, steps: Array) -> float:
    return math.sqrt(system.sum_over_ranks(float(np.vdot(move, move / steps).real)))


def _largest_eigenvalue(system: System, jacobian: ReducedJacobian, diagonal: Array) -> float:
    mark, v, image = system.mark(), system.vector(), system.vector()
    fill_with_noise(v)
    size = system.norm(v)
    for _ in range(_POWER_STEPS):
        jacobian.multiply_all(v, image)
        np.divide(image.array_r, diagonal * (size or 1.0), out=v.array)
        size = system.norm(v)
    system.release(mark)
    return size
