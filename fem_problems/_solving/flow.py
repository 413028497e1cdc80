"""How much convection a matrix has, which decides what can smooth it."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._pde import Array

# Asymmetry up to here may be the error of a difference, and is slight on the coarsest level too.
_SYMMETRIC = 1e-5
_SAMPLES = 6


class Flow(IntEnum):
    NONE = 0
    RESOLVED = 1
    #: The skew part of a row outweighs its diagonal, so that Gauss-Seidel amplifies errors.
    DOMINANT = 2


def _skew_sample(matrix: PETSc.Mat, random: np.random.Generator) -> Array:
    """½(A − Aᵀ)s, for random signs s."""
    halves, skew = matrix.createVecs()
    halves.array[:] = random.random(halves.getLocalSize()) < 0.5
    halves.shift(-0.5)
    matrix.mult(halves, skew)
    halves.scale(-1)
    matrix.multTransposeAdd(halves, skew, skew)
    sample = skew.array_r.copy()
    halves.destroy()
    skew.destroy()
    return sample


def skew_sizes(matrix: PETSc.Mat) -> Array:
    """Roughly the length of each owned row of ½(A − Aᵀ), without a copy of the matrix."""
    random = np.random.default_rng(matrix.comm.rank)
    return np.sqrt(sum(abs(_skew_sample(matrix, random)) ** 2 for _ in range(_SAMPLES)) / _SAMPLES)


def skew_share(matrix: PETSc.Mat) -> float:
    """The skew part of a row over its diagonal, at the worst. It goes as the cell Péclet number."""
    comm, diagonal = matrix.comm.tompi4py(), matrix.getDiagonal()
    with np.errstate(all="ignore"):
        shares = _skew_sample(matrix, np.random.default_rng(comm.rank)) / diagonal.array_r
    diagonal.destroy()
    largest = float(abs(shares).max(initial=0))
    # NaN comes from a zero on the diagonal, or from the matrix. GAMG can take neither.
    return comm.allreduce(np.inf if np.isnan(largest) else largest, MPI.MAX)


def flow_of(share: float) -> Flow:
    return Flow.NONE if share <= _SYMMETRIC else Flow.RESOLVED if share <= 1 else Flow.DOMINANT


def flow_in(matrix: PETSc.Mat) -> Flow:
    return flow_of(skew_share(matrix))
