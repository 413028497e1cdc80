"""Serial KSP solves that keep what the figures need."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._petsc import PETSc
from ..gallery import Example

SELF = PETSc.COMM_SELF


class Trace(NamedTuple):
    converged: bool
    steps: int
    residuals: Any
    x: Any
    #: Every `every`-th iterate, by rows.
    path: Any


def make_ksp(method: Any, matrix: PETSc.Mat, pc: str = "none", **tolerances: Any) -> PETSc.KSP:
    """`method` is a context or a native type. GMRES is never restarted, as in the papers."""
    ksp = PETSc.KSP().create(SELF)
    ksp.setOperators(matrix)
    ksp.setType(method if isinstance(method, str) else "python")
    if not isinstance(method, str):
        ksp.setPythonContext(method)
    elif method == "gmres":
        ksp.setGMRESRestart(500)
    ksp.getPC().setType(pc)
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(**{"rtol": 0, "divtol": 1e300, **tolerances})
    ksp.setConvergenceHistory(ksp.max_it + 2, reset=True)
    return ksp


def trace(
    method: Any,
    example: Example,
    start: ArrayLike | None = None,
    every: int = 0,
    **tolerances: Any,
) -> Trace:
    ksp, x, path = make_ksp(method, example.matrix, **tolerances), example.start.copy(), []
    if start is not None:
        x.array[:] = start
    ksp.setInitialGuessNonzero(True)
    if every:
        ksp.setMonitor(lambda _, k, norm: None if k % every else path.append(x.array_r.real.copy()))
    ksp.solve(example.rhs, x)
    history = ksp.getConvergenceHistory().copy()
    result = Trace(
        ksp.getConvergedReason() > 0, ksp.its, history, x.array_r.real.copy(), np.array(path)
    )
    ksp.destroy()
    return result
