"""Each solve of a time step: its bounds and lift before it, and its confirmation after it."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from .._assembly.terms import State
from .._pde import Array
from . import preconditioners
from .bounds import Bounds
from .confirmation import Linearization, is_beyond_correction
from .error_control import ErrorControl
from .failure import unconfirmed
from .lift import Lift
from .options import defaults
from .owner import Owner
from .rounding import Rows
from .setup import equip, make_snes
from .time_residual import TimeResidual

# The test for a lift costs more than a short step. Where none was needed, the next test is after
# this many times as many stages, or for a change this many times as large. Likewise, a step is
# confirmed only if its residual is this many times as large as the last that was.
_SPACING = 2
_SHORT_STEP = PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE


class Stages(Owner):
    def __init__(
        self,
        ts: PETSc.TS,
        residual: TimeResidual,
        method: Any,
        bounds: Bounds | None,
        control: ErrorControl,
        old: Array,
    ) -> None:
        """`old` are the values at the fixed nodes that the initial state goes with."""
        super().__init__()
        self._ts, self._residual, self._assembler = ts, residual, residual.assembler
        self._bounds, self._control, self._old = bounds, control, old
        self._t, self._count, self._tested_size, self._next_test = 0.0, 0, 0.0, 0
        self._is_first, self._confirmed_norm = True, 0.0
        # The TS's own is in the middle of a solve by then. This one has no matrix until it is used.
        self._snes = snes = self.keep(make_snes(self._assembler, self._state))
        name = method if isinstance(method, str) else "GARM"  # a context serves only one
        self._options = equip(snes, self._assembler, name, bounds)
        self._pc = snes.getKSP().getPC()
        self.callback(preconditioners.release, self._pc)
        snes.setAttr("examines_failures", False)
        with defaults(snes, self._options):
            snes.setFromOptions()

    def keep_fixed_values(self) -> None:
        """Once a step is accepted."""
        self._old, self._is_first = self._assembler.space.fixed.copy(), False

    def secant_state(self, u: PETSc.Vec, t: float) -> State:
        """With the rates of a backward Euler step to this time."""
        shift, rate = 1 / (t - self._control.time[0]), u.duplicate()
        rate.waxpy(-1, self._control.before, u)
        rate.scale(shift)
        state = self._residual.state(u, rate, shift)
        rate.destroy()
        return state

    def _state(self, u: PETSc.Vec) -> State:
        return self.secant_state(u, self._t)

    def _function(self, u: PETSc.Vec, f: PETSc.Vec) -> None:
        self._assembler.residual(self._state(u), f.array)

    def confirm(self) -> None:
        """After a step. A singular matrix may give a short step whatever the residual is."""
        snes, u, space = self._ts.getSNES(), self._ts.getSolution(), self._assembler.space
        is_by_step = snes.getConvergedReason() == _SHORT_STEP
        if not is_by_step or snes.getFunctionNorm() <= _SPACING * self._confirmed_norm:
            return
        self._t, failure, bounds = self._ts.getTime(), self._assembler.failure, self._bounds
        f = snes.getFunction()[0].array_r.real.copy()
        rows = Rows(space, u, bounds.on_free_rows(self._function, u) if bounds else self._function)
        if is_beyond_correction(space, rows, f, Linearization.of(snes, bool(bounds))):
            raise unconfirmed(f" at t = {self._t:g}")
        self._confirmed_norm, self._assembler.failure = snes.getFunctionNorm(), failure

    def prepare(self, snes: PETSc.SNES, guess: PETSc.Vec) -> None:
        assembler, bounds = self._assembler, self._bounds
        if not (bounds or assembler.has_moving_values or self._is_first):
            return
        self._t = self._residual.stage_of(snes, guess)[0]
        self._residual.move_to(self._ts, self._t)
        if bounds:
            bounds.refresh()
        lift = Lift(assembler.space, self._function, self._control.before, self._old, bounds)
        self._count += 1
        if self._count < self._next_test and lift.size <= _SPACING * self._tested_size:
            return
        failure = assembler.failure
        if lift.is_needed():
            self._count = self._next_test = 0
            with defaults(self._snes, self._options):
                if not lift.carry(self._snes, guess) and preconditioners.fall_back(self._pc):
                    lift.carry(self._snes, guess)
        else:
            self._next_test, self._tested_size = _SPACING * self._count, lift.size
        assembler.failure = failure  # the stage's own solve meets any that counts
