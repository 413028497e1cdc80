"""One row out of those of all the ranks, by its global number."""

from __future__ import annotations

import numpy as np

from ..._garm.weights import Array
from ..._petsc import PETSc


def highest_row(like: PETSc.Vec, scores: Array) -> int | None:
    """The first with the highest score, or None if no score is positive. Collective."""
    marks = PETSc.Vec().createMPI(like.getSizes(), comm=like.getComm())
    marks.array[:] = scores
    row, score = marks.max()
    marks.destroy()
    return row if score > 0 else None


def first_not_finite(vector: PETSc.Vec) -> int | None:
    return highest_row(vector, ~np.isfinite(vector.array_r))


def largest_over_ranks(comm: PETSc.Comm, value: int) -> int:
    shares = PETSc.Vec().createMPI((1, PETSc.DECIDE), comm=comm)
    shares.array[:] = value
    largest = shares.max()[1]
    shares.destroy()
    return int(largest)
