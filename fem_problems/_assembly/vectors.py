"""A function of a space, from any of the ways in which users write one."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from .._pde import Array
from . import serial
from .origins import field_of, fixed_values_of, is_own, marked
from .space import Space


def coefficients_of(given: Any, space: Space, otherwise: float = 0.0) -> Array:
    """(slots, cells), from a vector, rank 0's array, or what is written as a Dirichlet value is."""
    if isinstance(given, PETSc.Vec):
        return field_of(given, space).interpolated(space.layout)
    if serial.is_array_on_rank_0(space.mesh, given):
        return serial.scatter(space.mesh, space.layout, given, "the value")
    with np.errstate(invalid="ignore"):  # of infinite bounds
        return space.coefficients_of(given, otherwise)


def vector_of(given: Any, space: Space) -> PETSc.Vec:
    """A new vector, which remembers what was given at the fixed nodes."""
    if isinstance(given, PETSc.Vec) and is_own(given, space):
        return marked(given.copy(space.vector()), space, fixed_values_of(given, space))
    coefficients = coefficients_of(given, space)
    return marked(space.from_cells(coefficients), space, space.at_nodes(coefficients)[space.free :])
