"""The generalized conjugate residual method, whose directions serve many right sides."""

from __future__ import annotations

import math

import numpy as np

from .._petsc import PETSc, calls
from .._system import System
from .gmres import Operator

#: A new direction with no more than this outside the old ones is only rounding.
_DEPENDENT = 1e-10
#: A step that leaves more of the residual than this has stagnated.
_STAGNATION = 0.9


class GCR:
    """AZ = CR, with C orthonormal and R triangular, as Jiránek and Rozložník (2010) keep it."""

    def __init__(
        self, system: System, multiply: Operator, precondition: Operator, depth: int
    ) -> None:
        self._system, self._multiply, self._precondition = system, multiply, precondition
        self._depth = depth
        self._vectors: list[PETSc.Vec] = []
        self._triangle = np.zeros((depth, depth), PETSc.ScalarType)
        self._shares = np.zeros(depth, PETSc.ScalarType)
        self.clear()

    @property
    def is_full(self) -> bool:
        return len(self._z) == self._depth

    def clear(self) -> None:
        """Needed whenever A changes. A new preconditioner leaves the directions valid."""
        self._z: list[PETSc.Vec] = []
        self._c: list[PETSc.Vec] = []
        self._stagnates = False

    def give_back(self) -> None:
        """Return the vectors to the system, for another method to use."""
        self.clear()
        self._system.give_back(self._vectors)
        self._vectors = []

    def project(self, residual: PETSc.Vec) -> float:
        """Take from a new residual what the directions explain, and give the norm of the rest."""
        self._stagnates = False
        if self._c:
            self._shares[: len(self._c)] = shares = self._system.multi_dot(residual, self._c)
            residual.maxpy(-shares, self._c)
        return self._system.norm(residual)

    def step(self, residual: PETSc.Vec, norm: float) -> float:
        """Gives the new norm of the residual, or infinity at a breakdown."""
        system, count = self._system, len(self._z)
        if len(self._vectors) == 2 * count:
            self._vectors += [system.vector(), system.vector()]
        z, c = self._vectors[2 * count : 2 * count + 2]
        # The residual is the better start, unless it has hardly changed.
        self._precondition(self._c[-1] if self._stagnates else residual, z)
        self._multiply(z, c)
        largest = 0.0
        if count:
            self._triangle[:count, count] = column = system.multi_dot(c, self._c)
            c.maxpy(-column, self._c)
            largest = max(map(abs, column.tolist()))
        length = system.norm(c)
        if not calls.scaled(_DEPENDENT) * largest < length < math.inf:
            return math.inf
        c.scale(1 / length)
        self._triangle[count, count] = length
        self._shares[count] = share = residual.dot(c)
        residual.axpy(-share, c)
        self._z.append(z)
        self._c.append(c)
        new_norm = system.norm(residual)
        self._stagnates = new_norm > _STAGNATION * norm
        return new_norm

    def add_solution(self, out: PETSc.Vec) -> None:
        """out += the d whose Ad has been taken from the residual."""
        count = len(self._z)
        if count == 1:
            out.axpy(self._shares[0] / self._triangle[0, 0], self._z[0])
        elif count:
            weights = np.linalg.solve(self._triangle[:count, :count], self._shares[:count])
            out.maxpy(weights, self._z)
        self._shares[:count] = 0
