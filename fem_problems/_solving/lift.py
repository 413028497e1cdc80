"""Carrying a change of the Dirichlet values into the body, before a nonlinear solve.

Left at the boundary, all of the change strains one layer of cells, and the more so the finer the
mesh. Newton's method may then converge to a state in which those cells are inverted.
"""

from __future__ import annotations

import math
from contextlib import nullcontext

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._assembly.fields import largest_by_field
from .._assembly.space import Space
from .._pde import Array
from .bounds import Bounds
from .owner import Owner
from .rounding import NEAR_ROUNDING, Residual, norm, residual_at
from .settings import takes_newtons_steps

# The equations are solved for this share of the change, over which they are linear. So any
# method can take the step, with a Jacobian or without.
_SHARE = 1e-6
# What is asked of that solve, and the least that makes its answer worth using.
_FALL, _USEFUL_FALL, _MOST_NEWTON_STEPS = 1e-4, 0.1, 8
# Slopes that agree to this share leave Newton's own first step to carry the change.
_LINEAR = 0.1
# A residual below this share of what the change causes shows only that the start was solved.
_NEGLIGIBLE = 1e-2


class Lift:
    """From u with the values `old` at the fixed nodes, to the present values and bounds."""

    def __init__(
        self, space: Space, residual: Residual, u: PETSc.Vec, old: Array, bounds: Bounds | None
    ) -> None:
        self._space, self._residual, self._bounds = space, residual, bounds
        self._u, self._old, self._sizes = u.array_r.real.copy(), old, largest_by_field(space, u)
        self._shift = self._clipped(self._u) - self._u
        self._change = space.fixed - old
        largest = max(abs(self._change).max(initial=0), abs(self._shift).max(initial=0))
        #: Of the change.
        self.size = space.comm.allreduce(float(largest), MPI.MAX)
        #: What the change adds to the residual, in the linear model or in fact if that is less.
        self.effect, self.effect_norm = np.zeros(space.owned), 0.0

    def _clipped(self, values: Array) -> Array:
        return self._bounds.clipped(values) if self._bounds else values

    def _f(self, share: float, nudge: Array | float = 0.0) -> Array:
        with self._space.fixing(self._old + share * self._change):
            return residual_at(self._space, self._residual, self._u + share * self._shift + nudge)

    def _norm(self, values: Array) -> float:
        return norm(self._space, values)

    def _agree(self, slope: Array, other: Array, rows: Array) -> bool:
        """In each field, at the worst of these rows."""
        space, largest = self._space, np.zeros((2, len(self._sizes)))
        for found, values in zip(largest, (slope, other - slope), strict=True):
            sizes = np.nan_to_num(abs(values[rows]), nan=np.inf)
            np.maximum.at(found, space.field_of[rows], sizes)
        space.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return bool((largest[1] <= _LINEAR * largest[0]).all())

    def is_needed(self) -> bool:
        if self.size <= NEAR_ROUNDING * self._sizes.min():  # as where a sine vanishes on a wall
            return False
        self._before, after = self._f(0), self._f(1)
        self._slope = slope = (self._f(_SHARE) - self._before) / _SHARE
        before_norm, after_norm, slope_norm = map(self._norm, (self._before, after, slope))
        self.effect = np.fmin(abs(slope), abs(after - self._before))
        self.effect_norm = self._norm(self.effect)
        if not math.isfinite(before_norm + slope_norm):
            return False
        if after_norm + _NEGLIGIBLE * slope_norm < before_norm:  # u already suits the new values
            return False
        rows = (slope != 0) | (after != self._before)
        if not self._agree(slope, after - self._before, rows):
            return True
        # A term such as det F is linear along the change, though its other slopes are not.
        sizes = np.where(self._sizes > 0, self._sizes, self.size)[self._space.field_of]
        nudge = sizes * np.random.default_rng(self._space.comm.rank).uniform(-1, 1, len(sizes))
        end = self._u + self._shift
        nudge = self._clipped(end + _SHARE * nudge) - end
        return not self._agree(self._f(0, nudge) - self._before, self._f(1, nudge) - after, rows)

    def linear_residual(self) -> Array:
        """After `is_needed`: the size of f in each row, had the change no more than its effect."""
        return abs(self._before) + self.effect

    def carry(self, snes: PETSc.SNES, out: PETSc.Vec) -> bool:
        """After `is_needed`, with a SNES of the same residual. Whether it has changed `out`."""
        space, bounds = self._space, self._bounds
        with Owner() as scratch:
            u, rhs = scratch.keep(space.vector()), scratch.keep(space.vector())
            scratch.callback(snes.setTolerances, *snes.getTolerances())
            most = min(snes.max_it, _MOST_NEWTON_STEPS) if takes_newtons_steps(snes) else None
            snes.setTolerances(_FALL, 0, 0, most)
            u.array[:], rhs.array[:] = self._u, self._before
            if bounds:  # a reaction must be overcome before its unknown can leave the bound
                rhs.array[bounds.is_reached_by(self._u)] *= 1 - _SHARE
            with (
                space.fixing(self._old + _SHARE * self._change),
                bounds.drawn_towards(self._u, _SHARE) if bounds else nullcontext(),
            ):
                snes.solve(rhs, u)
            left = snes.getFunctionNorm() / _SHARE
            if snes.getConvergedReason() < 0 and not left <= _USEFUL_FALL * self._norm(self._slope):
                return False
            step = (u.array_r.real - self._u) / _SHARE
            lifted = self._clipped(self._u + step)
            if not math.isfinite(self._norm(self._f(1, lifted - self._u - self._shift))):
                return False
            out.array[:] = lifted
            return True
