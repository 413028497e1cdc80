"""A problem's TS, and its steps from one time of output to the next."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.terms import State
from .._pde import Array
from . import preconditioners
from .options import defaults
from .settings import failure, select, uses_pc
from .solver import attach, rounding_level

# Dirichlet values are differentiated over this share of a time step.
_DIFFERENCE = 1e-4
# The first step's share of the first interval. The steps soon grow if they can.
_FIRST_STEP = 1e-3
# After a failed solve, an adaptive step is cut to a quarter, up to this many times in a row.
_MOST_REJECTIONS = 20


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


def _require_rate(ts: PETSc.TS, assembler: Assembler, u: PETSc.Vec) -> None:
    rate, still, moving = (assembler.space.vector() for _ in range(3))
    ts.computeIFunction(ts.getTime(), u, rate, still)
    rate.setRandom()
    rate.scale((u.norm(PETSc.NormType.INFINITY) or 1) / ts.getTimeStep())
    ts.computeIFunction(ts.getTime(), u, rate, moving)
    is_steady = moving.equal(still) and math.isfinite(still.norm())
    for vector in (rate, still, moving):
        vector.destroy()
    assembler.check()
    if is_steady:
        raise ValueError(
            "the equations do not depend on ∂u/∂t: a form needs a term in w.u_t, a PDE a capacity"
        )


class _Tolerances:
    """Before each step: absolute tolerances that follow the size of u, whatever its units."""

    def __init__(self, ts: PETSc.TS, assembler: Assembler, tolerance: float) -> None:
        self._space, self._tolerance, self._largest = assembler.space, tolerance, 0.0
        self._least_atol, self._sizes = ts.getSNES().atol, (0, 0)
        self._sets_snes, self._sets_ts = (
            not PETSc.Options().hasName(name) for name in ("snes_atol", "ts_atol")
        )

    def __call__(self, ts: PETSc.TS) -> None:
        u, t, step = ts.getSolution(), ts.getTime(), ts.getTimeStep()
        size = u.norm(PETSc.NormType.INFINITY)
        self._largest = max(self._largest, size)
        if self._sets_ts:  # from zero there is nothing to measure by
            ts.setTolerances(atol=self._tolerance * self._largest or math.inf)
        if (
            not self._sets_snes
            or (sizes := (math.frexp(size or 1e-300)[1], math.frexp(step)[1])) == self._sizes
        ):
            return
        self._sizes, rate = sizes, u.duplicate()

        def residual(near: PETSc.Vec, f: PETSc.Vec) -> None:
            rate.waxpy(-1, u, near)
            rate.scale(2 / step)
            ts.computeIFunction(t, near, rate, f)

        ts.getSNES().setTolerances(
            atol=max(self._least_atol, rounding_level(self._space, u, residual))
        )
        rate.destroy()


def evolve(
    assembler: Assembler,
    u: PETSc.Vec,
    times: Array,
    method: Any,
    dt: float | None,
    tolerance: float,
) -> Iterator[tuple[float, PETSc.Vec]]:
    ts = make_ts(assembler)
    try:
        snes = ts.getSNES()
        select(snes, method)
        options = preconditioners.choose(snes.getKSP().getPC(), assembler) if uses_pc(snes) else {}
        if PETSc.Options().hasName("ts_dt") or PETSc.Options().hasName("ts_time_step"):
            dt = None
        elif dt is not None:
            options["ts_adapt_type"] = "none"
        ts.setTime(times[0])
        ts.setTimeStep(dt or _FIRST_STEP * (times[1] - times[0]))
        ts.setTolerances(rtol=tolerance)
        ts.setMaxSNESFailures(-1 if dt is None else 1)
        ts.setMaxStepRejections(_MOST_REJECTIONS)
        ts.setMaxSteps(np.iinfo(np.int32).max)
        ts.setErrorIfStepFails(False)
        ts.setSolution(u)
        with defaults(ts, options):
            ts.setFromOptions()
        ts.setPreStep(_Tolerances(ts, assembler, tolerance))
        _require_rate(ts, assembler, u)
        yield float(times[0]), u.copy()
        for end in times[1:].tolist():
            if dt is not None:  # equal steps, which rounding must not add one to
                span = end - ts.getTime()
                ts.setTimeStep(span / math.ceil(span / dt * (1 - 1e-9)))
            ts.setMaxTime(end)
            with defaults(ts, options):
                ts.solve(u)
            assembler.check()
            if ts.getConvergedReason() != PETSc.TS.ConvergedReason.CONVERGED_TIME:
                raise failure(ts, f" at t = {ts.getTime():g}")
            assembler.update({"t": end})
            yield end, u.copy()
    finally:
        ts.destroy()
