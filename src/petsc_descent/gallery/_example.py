"""A linear system with its known solution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._distribute import matrix_of, vector_of
from .._petsc import PETSc


@dataclass(frozen=True)
class Example:
    matrix: PETSc.Mat
    rhs: PETSc.Vec
    solution: PETSc.Vec
    #: The paper's initial guess.
    start: PETSc.Vec

    def with_noise(self, level: float, seed: int = 0) -> Example:
        """Add Gaussian noise of norm level·‖b‖ to b, the same on any number of ranks."""
        noise = np.random.default_rng(seed).normal(size=self.rhs.getSize())
        rhs = vector_of(level * self.rhs.norm() / np.linalg.norm(noise) * noise, self.rhs.getComm())
        rhs.axpy(1, self.rhs)
        return replace(self, rhs=rhs)

    def error(self, x: PETSc.Vec) -> float:
        """‖x − solution‖, relative to ‖solution‖ unless that is zero."""
        difference = x - self.solution
        distance = difference.norm()
        difference.destroy()
        return distance / (self.solution.norm() or 1)


def example(rows: Any, solution: ArrayLike, start: ArrayLike, comm: Any) -> Example:
    """From this rank's rows of a square matrix. The right-hand side is A times the solution."""
    values = np.asarray(solution, float)
    matrix, exact = matrix_of(rows, (len(values), len(values)), comm), vector_of(values, comm)
    rhs = exact.duplicate()
    matrix.mult(exact, rhs)
    return Example(matrix, rhs, exact, vector_of(np.broadcast_to(start, values.shape), comm))
