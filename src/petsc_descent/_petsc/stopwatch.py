"""The times that a SNES's residual, its Jacobian and a product with its matrix take."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from typing import NamedTuple

from . import PETSc, calls

# The fastest of these counts, since noise only adds time. A slow program gets fewer.
_MOST_ROUNDS, _SECONDS = 7, 2.0
# Timed together, as they follow one another in a linear solve.
_PRODUCTS = 5


class Times(NamedTuple):
    residual: float
    jacobian: float
    product: float


def matrix_of(snes: PETSc.SNES) -> PETSc.Mat | None:
    """The one to multiply by. A product by differences is only another residual."""
    matrices = (m for m in snes.getJacobian()[:2] if m and m.getType() != "mffd")
    return next(matrices, None) if calls.has_jacobian_callback(snes) else None


def measure(snes: PETSc.SNES, matrix: PETSc.Mat) -> Times:
    """At the end of a solve, on every rank. It forms the Jacobian anew, at the answer."""
    with contextlib.ExitStack() as cleanup:
        answer, operators = snes.getSolution(), snes.getJacobian()[:2]
        u, f = answer.duplicate(), answer.duplicate()
        clocks = PETSc.Vec().createMPI((1, PETSc.DECIDE), comm=snes.getComm())
        for vector in (u, f, clocks):
            cleanup.callback(vector.destroy)
        cleanup.callback(_set_lag, snes, calls.lags(snes)[0])
        _set_lag(snes, 1)

        def timed(work: Callable[[], object]) -> float:
            """Of the slowest rank."""
            clocks.max()  # so that they start together
            start = time.perf_counter()
            work()
            clocks.set(time.perf_counter() - start)
            return float(clocks.max()[1])

        rounds: list[Times] = []
        while len(rounds) < _MOST_ROUNDS and sum(map(sum, rounds)) < _SECONDS:
            answer.copy(u)  # a new state, or a TS would keep its Jacobian
            residual = timed(lambda: snes.computeFunction(u, f))
            jacobian = timed(lambda: snes.computeJacobian(u, *operators))
            products = timed(lambda: [matrix.mult(u, f) for _ in range(_PRODUCTS)])
            rounds.append(Times(residual, jacobian, products / _PRODUCTS))
    return Times(*map(min, zip(*rounds, strict=True)))


def _set_lag(snes: PETSc.SNES, lag: int) -> None:
    calls.call("SNESSetLagJacobian", snes, calls.integer()(lag))
