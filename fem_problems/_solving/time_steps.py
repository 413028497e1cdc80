"""A problem's TS, and its steps from one time of output to the next."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.terms import State
from .._pde import Array
from . import preconditioners
from .error_control import ErrorControl
from .failure import cause_in_last_step, failure
from .options import defaults, is_set
from .settings import select, uses_pc
from .solver import attach

# Dirichlet values are differentiated over this share of a time step.
_DIFFERENCE = 1e-4
# The first step's share of the first interval. The steps soon grow if they can.
_FIRST_STEP = 1e-3
# After a failed solve, an adaptive step is cut to a quarter, up to this many times in a row.
_MOST_REJECTIONS = 20
# An adaptive step's greatest share of the whole time. Nothing else keeps it from passing a pulse.
_LONGEST_STEP = 0.02
_STEP_OPTIONS = "ts_dt|ts_time_step"


class _Residual:
    """F(t, u, ∂u/∂t). Fixed nodes have rates too, where their values depend on the time."""

    def __init__(self, assembler: Assembler) -> None:
        self._assembler, self._space = assembler, assembler.space
        self._rates, self._version = assembler.space.new_node_values(), -1
        self._earliest = math.inf

    def _move_to(self, t: float, step: float) -> None:
        assembler, parameters = self._assembler, self._assembler.parameters
        if parameters.plain.get("t") == t and self._version == parameters.version:
            return
        assembler.update({"t": t})
        self._version, self._earliest = parameters.version, min(self._earliest, t)
        if assembler.has_moving_values:
            # Backwards, as the step itself looks, unless there is no past.
            delta = _DIFFERENCE * step * (1 if t - step * 2 * _DIFFERENCE < self._earliest else -1)
            now, near, far = (
                self._space.values_when(parameters.plain | {"t": t + k * delta}) for k in range(3)
            )
            self._rates.array[self._space.free :] = (4 * (near - now) - (far - now)) / (2 * delta)

    def state(self, ts: PETSc.TS, t: float, u: PETSc.Vec, rate: PETSc.Vec, shift: float) -> State:
        self._move_to(t, ts.getTimeStep())
        return State(self._space.node_values(u), self._space.node_values(rate, self._rates), shift)

    def __call__(self, ts: PETSc.TS, t: float, u: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        self._assembler.residual(self.state(ts, t, u, rate, 0.0), f.array)


def make_ts(assembler: Assembler) -> PETSc.TS:
    residual = _Residual(assembler)

    def refill(ts: PETSc.TS, t: float, u: Any, rate: Any, shift: float, *operators: Any) -> None:
        state = residual.state(ts, t, u, rate, shift)
        preconditioners.refill(ts.getSNES().getKSP().getPC(), assembler, state, operators)

    ts = PETSc.TS().create(assembler.space.comm)
    ts.setIFunction(residual, attach(ts, PETSc.TS.getSNES, assembler))
    ts.setIJacobian(refill)
    ts.setType("bdf")
    ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    return ts


def checked_times(times: Any, dt: float | None, tolerance: float) -> Array:
    times = np.asarray(times, float)
    if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all() or np.isinf(times).any():
        raise ValueError("times must be two or more numbers that rise: the start, then each output")
    if dt is not None and not 0 < dt < math.inf:
        raise ValueError(f"dt must be a positive number, not {dt}")
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must be between 0 and 1, not {tolerance}")
    return times


def _fields_with_a_rate(ts: PETSc.TS, assembler: Assembler, u: PETSc.Vec) -> Array:
    space, found = assembler.space, []
    rate, still, moving = (space.vector() for _ in range(3))
    speeds = np.random.default_rng(0).random(space.owned) / ts.getTimeStep()
    speeds *= u.norm(PETSc.NormType.INFINITY) or 1
    ts.computeIFunction(ts.getTime(), u, rate, still)
    for field in range(len(space.layout.fields)):
        rate.array[:] = speeds * (space.field_of == field)
        ts.computeIFunction(ts.getTime(), u, rate, moving)
        moving.axpy(-1, still)
        found.append(moving.norm() != 0)
    for vector in (rate, still, moving):
        vector.destroy()
    assembler.check()
    if not any(found):
        raise ValueError(
            "the equations do not depend on ∂u/∂t: a form needs a term in w.u_t, a PDE a capacity"
        )
    if ts.getType() in ("cn", "theta") and not all(found):
        message = f"under -ts_type {ts.getType()}, a field without a rate keeps its initial error"
        warnings.warn(f"{message}, with alternating signs", stacklevel=3)
    return np.array(found)


def _configure(
    ts: PETSc.TS, assembler: Assembler, times: Array, method: Any, dt: float | None, rtol: float
) -> dict[str, Any]:
    """Gives the options that it should have while it is used."""
    snes = ts.getSNES()
    select(snes, method)
    if dt is not None:  # so that a failed solve is not tried again
        snes.setAttr("examines_failures", True)
    options = preconditioners.choose(snes.getKSP().getPC(), assembler) if uses_pc(snes) else {}
    if dt is not None:
        options["ts_adapt_type"] = "none"
    elif not is_set(ts, _STEP_OPTIONS):
        longest = _LONGEST_STEP * (times[-1] - times[0])
        options |= {"ts_adapt_type": "basic", "ts_adapt_dt_max": longest}
    ts.setTime(times[0])
    ts.setTimeStep(dt or _FIRST_STEP * (times[1] - times[0]))
    ts.setTolerances(rtol=rtol)
    ts.setMaxSNESFailures(-1 if dt is None else 1)
    ts.setMaxStepRejections(_MOST_REJECTIONS)
    ts.setMaxSteps(np.iinfo(np.int32).max)
    ts.setErrorIfStepFails(False)
    with defaults(ts, options):
        ts.setFromOptions()
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    if ts.getType() in ("euler", "rk", "ssp"):
        raise ValueError(f"-ts_type {ts.getType()} is explicit; use bdf, beuler, cn or the like")
    return options


def evolve(
    assembler: Assembler,
    u: PETSc.Vec,
    times: Array,
    method: Any,
    dt: float | None,
    tolerance: float,
) -> Iterator[tuple[float, PETSc.Vec]]:
    with ExitStack() as cleanup:
        cleanup.callback((ts := make_ts(assembler)).destroy)
        dt = None if is_set(ts, _STEP_OPTIONS) else dt
        options = _configure(ts, assembler, times, method, dt, tolerance)
        ts.setSolution(u)
        has_rate = _fields_with_a_rate(ts, assembler, u)
        control = ErrorControl(ts, assembler.space, tolerance, has_rate, is_adaptive=dt is None)
        cleanup.callback(control.destroy)
        for start, end in itertools.pairwise(map(float, times)):
            version = assembler.parameters.version
            yield start, u.copy()
            if assembler.parameters.version != version:  # the last steps were of other equations
                ts.restartStep()
            if dt is not None:  # equal steps, which rounding must not add one to
                span = end - ts.getTime()
                ts.setTimeStep(span / math.ceil(span / dt * (1 - 1e-9)))
            ts.setMaxTime(end)
            with defaults(ts, options), assembler.checked():
                control.solve(ts, u)
            if ts.getConvergedReason() != PETSc.TS.ConvergedReason.CONVERGED_TIME:
                raise failure(ts, cause_in_last_step(ts), f" at t = {ts.getTime():g}")
            assembler.update({"t": end})
        yield end, u.copy()
