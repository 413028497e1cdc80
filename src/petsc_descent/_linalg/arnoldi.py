"""Arnoldi's process, by classical Gram-Schmidt: one reduction for all the overlaps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._petsc import PETSc, calls
from .._system import System, require_finite
from .derivative import Derivative


def project_out(new: PETSc.Vec, basis: list[PETSc.Vec]) -> list[Any]:
    """Take from `new` its parts along an orthonormal basis, and give their coefficients."""
    if len(basis) == 1:  # a short solve is mostly the cost of these calls
        require_finite(overlap := new.dot(basis[0]))
        new.axpy(-overlap, basis[0])
        return [overlap]
    overlaps = calls.multi_dot(new, basis)
    coefficients = overlaps.tolist()
    require_finite(sum(coefficients))
    new.maxpy(-overlaps, basis)
    return coefficients


def arnoldi(
    derivative: Derivative, basis: list[PETSc.Vec], spare: Iterator[PETSc.Vec]
) -> np.ndarray:
    """Extend `basis` from its one vector until `spare` runs out, and give the Hessenberg matrix."""
    hessenberg = np.zeros((1, 0), PETSc.ScalarType)
    length, negligible = System.norm(basis[0]), 0.0
    while length > negligible and (new := next(spare, None)):
        basis[-1].scale(1 / length)
        increment = derivative(basis[-1], new)
        column = np.zeros(len(basis) + 1, PETSc.ScalarType)
        for _ in range(2):  # once is not enough where the products nearly repeat
            column[:-1] += project_out(new, basis)
        length = System.norm(new)
        require_finite(length)
        column[-1], negligible = length, calls.scaled(1e-10) * abs(column).max()
        hessenberg = np.column_stack([np.pad(hessenberg, ((0, 1), (0, 0))), column / increment])
        basis.append(new)
    return hessenberg
