"""A problem's TS, and its residual in a time step."""

from __future__ import annotations

import math
from typing import Any

from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.terms import State
from .._pde import Array
from . import preconditioners
from .setup import attach

# Dirichlet values are differentiated over this share of a time step.
_DIFFERENCE = 1e-4


class TimeResidual:
    """F(t, u, ∂u/∂t). Fixed nodes have rates too, where their values depend on the time."""

    def __init__(self, assembler: Assembler) -> None:
        self.assembler, self._space = assembler, assembler.space
        self._rates, self._version = assembler.space.new_node_values(), -1
        self._earliest, self._times = math.inf, (math.nan, math.nan)
        self._overheard: list[float] | None = None
        #: When the history was last updated, if that is not where the TS's step begins.
        self.history_time: float | None = None

    def move_to(self, ts: PETSc.TS, t: float) -> None:
        assembler, parameters = self.assembler, self.assembler.parameters
        times = t, t - (ts.getTime() if self.history_time is None else self.history_time)
        if self._times == times and self._version == parameters.version:
            return
        parameters.set_time(*times)
        self._times, self._version = times, parameters.version
        self._earliest = min(self._earliest, t)
        if assembler.has_moving_values:
            self._space.refresh_fixed_values()
            # Backwards, as the step itself looks, unless there is no past.
            delta = _DIFFERENCE * ts.getTimeStep()
            delta *= 1 if t - 2 * delta < self._earliest else -1
            now = self._space.fixed
            near, far = (
                self._space.values_when(parameters.plain | {"t": t + k * delta}) for k in (1, 2)
            )
            self._rates.array[self._space.free :] = (4 * (near - now) - (far - now)) / (2 * delta)

    def state(self, u: PETSc.Vec, rate: PETSc.Vec, shift: float) -> State:
        return State(self._space.node_values(u), self._space.node_values(rate, self._rates), shift)

    def __call__(self, ts: PETSc.TS, t: float, u: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        if self._overheard is not None:
            self._overheard.append(t)
            self._space.node_values(rate, self._rates)
            f.set(0)
            return
        self.move_to(ts, t)
        self.assembler.residual(self.state(u, rate, 0.0), f.array)

    def stage_of(self, snes: PETSc.SNES, u: PETSc.Vec) -> tuple[float, Array]:
        """The time of the TS's stage, and the rates that go with u there. No call gives them."""
        self._overheard, f = [], self._space.vector()
        try:
            snes.computeFunction(u, f)
            t = self._overheard[-1]
        finally:
            self._overheard = None
            f.destroy()
        return t, self.last_rates()

    def last_rates(self) -> Array:
        """At each local node, of the last state."""
        return self._rates.array.real.copy()


def make_ts(residual: TimeResidual) -> PETSc.TS:
    assembler = residual.assembler

    def refill(ts: PETSc.TS, t: float, u: Any, rate: Any, shift: float, *operators: Any) -> None:
        residual.move_to(ts, t)
        state = residual.state(u, rate, shift)
        pc = preconditioners.next_pc(ts.getSNES().getKSP())
        preconditioners.refill(pc, assembler, state, operators)
        ts.getSNES().setAttr("has_jacobian", True)

    ts = PETSc.TS().create(assembler.space.comm)
    ts.setIFunction(residual, attach(ts, PETSc.TS.getSNES, assembler))
    ts.setIJacobian(refill)
    ts.setType("bdf")
    ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    return ts
