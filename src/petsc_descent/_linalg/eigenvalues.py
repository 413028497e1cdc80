"""The dominant eigenvalue of M⁻¹J, which limits the step, from a few Arnoldi steps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from .._petsc import PETSc
from .._system import Breakdown, Failure, Point, System
from .arnoldi import arnoldi
from .derivative import Derivative

#: Enough to come within a tenth of the dominant eigenvalue.
ARNOLDI_STEPS = 6


def fill_with_noise(vector: PETSc.Vec, seed: int = 0) -> None:
    """A chirp in the global index: it has every frequency, whatever the number of ranks."""
    index = np.arange(*vector.getOwnershipRange(), dtype=float) + 1
    rate = math.sqrt(2 + seed * math.e)
    vector.array[:] = np.modf(index * np.modf(index * rate)[0] + math.pi)[0] - 0.5


def ritz_values(
    system: System, at: Point, along_residual: bool = False, lent: Iterable[PETSc.Vec] = ()
) -> np.ndarray:
    """Estimates of the outer eigenvalues of M⁻¹J.

    It looks among all modes, or among those strong in the residual. It needs up to nine
    vectors, and uses those that are lent first.
    """
    z = system.direction(at) if along_residual or not system.linear else None
    with system.scratch("DescentEstimate"):
        spare = chain(lent, iter(system.vector, None))
        derivative, start = Derivative(system, at, spare), next(spare)
        if z is not None and along_residual:
            z.copy(start)
        else:
            fill_with_noise(start)
            if z is not None:
                # Equations that hold exactly, such as Dirichlet rows, must not limit the step.
                start.array[z.array_r == 0] = 0
        hessenberg = arnoldi(derivative, [start], islice(spare, ARNOLDI_STEPS))
    return np.linalg.eigvals(hessenberg[:-1]) if hessenberg.size else np.zeros(1)


def largest(values: np.ndarray) -> float:
    """The largest modulus, negative if the values mostly are."""
    return math.copysign(abs(values).max(), values.real.sum())


def dominant_eigenvalue(system: System, at: Point) -> float:
    """The `largest` of `ritz_values`, remembered until the operator changes, and never zero."""
    if system.nonlinear_preconditioner:
        return 1.0  # an inner solver's step is already scaled
    if "dominant eigenvalue" not in system.learnt:
        if not (value := largest(ritz_values(system, at))):
            raise Breakdown(Failure.STALLED, "the residual does not change with the iterate here")
        system.learnt["dominant eigenvalue"] = value
    return system.learnt["dominant eigenvalue"]
