"""A problem's TS, and its residual in a time step."""

from __future__ import annotations

import math
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.terms import State
from .._pde import Array
from .setup import attach, refill_jacobian

# Dirichlet values are differentiated over this share of a time step.
_DIFFERENCE = 1e-4
# Equal steps differ by the rounding of the times.
_SAME_SHIFT = 1e-10


class TimeResidual:
    """F(t, u, ∂u/∂t). Fixed nodes have rates too, where their values depend on the time."""

    def __init__(self, assembler: Assembler, keeps_terms: bool = False) -> None:
        """`keeps_terms` where the user's code does not run in the middle of a step."""
        self._keeps_terms = keeps_terms
        self._filled_for: tuple[float, int | None] = math.nan, None
        #: For a linear form, under a method that asks for a Jacobian at each step.
        self.reuses_jacobian = False
        self.changes_in_a_row = 0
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
        values, rates = self._space.node_values(u), self._space.node_values(rate, self._rates)
        return State(values, rates, shift, self._version if self._keeps_terms else None)

    def has_new_jacobian(self, shift: float) -> bool:
        """Since the last call, which was followed by a refill. After a residual at this time."""
        (last_shift, last_changes), changes = self._filled_for, self.assembler.changes_of_matrices
        has_changed = self._space.comm.allreduce(
            changes is None or changes != last_changes, MPI.LOR
        )
        self.changes_in_a_row = self.changes_in_a_row + 1 if has_changed else 0
        if is_new := has_changed or not math.isclose(shift, last_shift, rel_tol=_SAME_SHIFT):
            self._filled_for = shift, changes
        return is_new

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
        if residual.reuses_jacobian and not residual.has_new_jacobian(shift):
            return
        refill_jacobian(ts.getSNES(), assembler, residual.state(u, rate, shift), operators)

    ts = PETSc.TS().create(assembler.space.comm)
    ts.setIFunction(residual, attach(ts, PETSc.TS.getSNES, assembler))
    ts.setIJacobian(refill)
    ts.setType("bdf")
    ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    return ts
