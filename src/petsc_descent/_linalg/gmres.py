"""GMRES of Saad and Schultz, one step at a time. With a preconditioner it is flexible GMRES."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._petsc import PETSc, calls
from .._system import System, require_finite
from .arnoldi import project_out

#: Writes its result to its second argument, which is never the first.
Operator = Callable[["PETSc.Vec", "PETSc.Vec"], object]

#: A new vector that leaves less than this outside the basis is orthogonalised again. Without
#: that, strong convection with ILU takes three times the products.
CANCELLATION = 0.1


class GMRES:
    """One cycle for A d = r, from d = 0. The caller decides when to stop or restart.

    `norm` is ‖r‖, which must be positive; r itself is only read, here. `vector` gives a work
    vector: one at the start and one for each step, or two with a right preconditioner.
    The small problem is in Python's numbers, which at these sizes are faster than NumPy's.
    """

    def __init__(
        self,
        multiply: Operator,
        residual: PETSc.Vec,
        norm: float,
        vector: Callable[[], PETSc.Vec],
        precondition: Operator | None = None,
    ) -> None:
        self._multiply, self._precondition, self._vector = multiply, precondition, vector
        self.basis = [residual.copy(vector())]
        self.basis[0].scale(1 / norm)
        #: M⁻¹ of the basis. It is empty with no preconditioner.
        self.preconditioned: list[PETSc.Vec] = []
        #: The steps that have added to d, and the ‖r − A d‖ that they leave.
        self.count, self.norm = 0, norm
        #: Of AM⁻¹, from below.
        self.operator_norm = 0.0
        self._columns: list[list[Any]] = []  # of the Hessenberg matrix
        self._triangle: list[list[Any]] = []  # the same, after the rotations
        self._rotations: list[tuple[Any, Any, float]] = []  # the cosine, its conjugate, the sine
        self._right_side: list[Any] = [norm]

    @property
    def vectors(self) -> list[PETSc.Vec]:
        """All that it has taken."""
        return self.basis + self.preconditioned

    def step(self) -> bool:
        """False where no step may follow: d is exact, or the operator is singular.

        It raises `Breakdown` if the product is not finite.
        """
        basis = self.basis
        direction = basis[-1]
        if self._precondition is not None:
            self.preconditioned.append(direction := self._vector())
            self._precondition(basis[-1], direction)
        self._multiply(direction, new := self._vector())
        column = project_out(new, basis)
        size, length = max(map(abs, column)), System.norm(new)
        if length < CANCELLATION * size:
            column = [a + b for a, b in zip(column, project_out(new, basis), strict=True)]
            length = System.norm(new)
        require_finite(length)
        self.operator_norm = max(self.operator_norm, size, length)
        negligible = len(basis) * calls.epsilon() * self.operator_norm
        basis.append(new)
        if self._add_column(column, length, negligible) and length:
            new.scale(1 / length)
        return length > negligible

    def _add_column(self, column: list[Any], length: float, negligible: float) -> bool:
        rotated, last = [], column[0]
        for (cosine, conjugate, sine), entry in zip(self._rotations, column[1:], strict=True):
            rotated.append(conjugate * last + sine * entry)
            last = cosine * entry - sine * last
        pivot = math.hypot(abs(last), length)
        if pivot <= negligible:  # the product adds nothing to the earlier ones
            return False
        cosine, sine, rest = last / pivot, length / pivot, self._right_side.pop()
        self._rotations.append((cosine, cosine.conjugate(), sine))
        self._right_side += cosine.conjugate() * rest, -sine * rest
        self._triangle.append([*rotated, pivot])
        self._columns.append([*column, length])
        self.count += 1
        self.norm = abs(sine * rest)
        return True

    def weights(self) -> list[Any]:
        """d is the sum of M⁻¹ of the first `count` vectors of the basis, times these."""
        weights = self._right_side[:-1]
        for k in reversed(range(self.count)):
            column = self._triangle[k]
            weights[k] = weight = weights[k] / column[k]
            for i in range(k):
                weights[i] -= weight * column[i]
        return weights

    def add_solution(self, out: PETSc.Vec, factor: float = 1.0) -> None:
        """out += factor × d. More steps may follow."""
        directions = self.preconditioned or self.basis
        if self.count == 1:
            out.axpy(factor * self._right_side[0] / self._triangle[0][0], directions[0])
        elif self.count:
            out.maxpy([factor * weight for weight in self.weights()], directions[: self.count])

    def residual(self, out: PETSc.Vec) -> None:
        """out = r − A d, at no product. `out` may be r."""
        weights, rest = [], self._right_side[-1]
        for _, conjugate, sine in reversed(self._rotations):
            weights.append(conjugate * rest)
            rest *= -sine
        out.set(0)
        out.maxpy([rest, *reversed(weights)], self.basis[: self.count + 1])

    def hessenberg(self) -> np.ndarray:
        """AM⁻¹ in the basis, with `count` columns and one more row."""
        matrix = np.zeros((self.count + 1, self.count), PETSc.ScalarType)
        for k, column in enumerate(self._columns):
            matrix[: k + 2, k] = column
        return matrix
