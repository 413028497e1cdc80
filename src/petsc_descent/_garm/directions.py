"""Krylov steps on the stored Jacobian, kept from one right-hand side to the next."""

from __future__ import annotations

import math

import numpy as np

from .._jacobian import Jacobian
from .._petsc import PETSc, calls
from .._system import System
from .constants import DEPENDENT, SIMILAR_RESIDUAL, STAGNATION


class Directions:
    """Flexible GMRES in its simpler form: JZ = CR, with C orthonormal and R triangular."""

    def __init__(self, system: System, jacobian: Jacobian, depth: int) -> None:
        self._system, self._jacobian, self._depth = system, jacobian, depth
        self._vectors: list[PETSc.Vec] = []
        self._z: list[PETSc.Vec] = []
        self._c: list[PETSc.Vec] = []
        self._triangle = np.zeros((depth, depth), PETSc.ScalarType)
        self._shares = np.zeros(depth, PETSc.ScalarType)
        self._stagnates, self._last_input = False, 0.0

    @property
    def is_full(self) -> bool:
        return len(self._z) == self._depth

    def clear(self) -> None:
        self._z, self._c, self._stagnates = [], [], False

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

    def extend(self, residual: PETSc.Vec, norm: float) -> float:
        """One Krylov step. Gives the new norm of the residual, or infinity at a breakdown."""
        system, count = self._system, len(self._z)
        if len(self._vectors) == 2 * count:
            self._vectors += [system.vector(), system.vector()]
        z, c = self._vectors[2 * count : 2 * count + 2]
        # The residual is the better start, unless it has hardly changed (Jiránek and Rozložník).
        self._jacobian.precondition(self._c[-1] if self._stagnates else residual, z)
        self._last_input = 0.0 if self._stagnates else norm
        if self._jacobian.operations.is_matrix_free and system.norm(z) == math.inf:
            return math.inf
        self._jacobian.multiply(z, c)
        largest = 0.0
        if count:
            self._triangle[:count, count] = column = system.multi_dot(c, self._c)
            c.maxpy(-column, self._c)
            largest = float(abs(column).max())
        length = system.norm(c)
        if not calls.scaled(DEPENDENT) * largest < length < math.inf:
            return math.inf
        c.scale(1 / length)
        self._triangle[count, count] = length
        self._shares[count] = share = residual.dot(c)
        residual.axpy(-share, c)
        self._z.append(z)
        self._c.append(c)
        new_norm = system.norm(residual)
        self._stagnates = new_norm > STAGNATION * norm
        return new_norm

    def preconditioned_norm(self, norm: float) -> float | None:
        """‖M⁻¹f‖ from ‖f‖, if M was last applied to a residual not much larger."""
        if not (self._z and norm * SIMILAR_RESIDUAL > self._last_input > 0):
            return None
        return self._system.norm(self._z[-1]) * norm / self._last_input

    def add_solution(self, out: PETSc.Vec) -> None:
        """out += the d whose Jd has been taken from the residual."""
        count = len(self._z)
        if count == 1:
            out.axpy(self._shares[0] / self._triangle[0, 0], self._z[0])
        elif count:
            out.maxpy(
                np.linalg.solve(self._triangle[:count, :count], self._shares[:count]), self._z
            )
        self._shares[:count] = 0
