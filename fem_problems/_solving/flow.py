"""How much convection a matrix has, which decides what can smooth it."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

# Asymmetry up to here may be the error of a difference, and is slight on the coarsest level too.
_SYMMETRIC = 1e-5


class Flow(IntEnum):
    NONE = 0
    RESOLVED = 1
    #: The skew part of a row outweighs its diagonal, so that Gauss-Seidel amplifies errors.
    DOMINANT = 2


def flow_in(matrix: PETSc.Mat) -> Flow:
    """From ½(A − Aᵀ)s, for random signs s."""
    (halves, skew), comm = matrix.createVecs(), matrix.comm.tompi4py()
    halves.array[:] = np.random.default_rng(comm.rank).random(halves.getLocalSize()) < 0.5
    halves.shift(-0.5)
    matrix.mult(halves, skew)
    halves.scale(-1)
    matrix.multTransposeAdd(halves, skew, skew)
    diagonal = matrix.getDiagonal(halves)
    with np.errstate(all="ignore"):
        shares = np.divide(skew.array_r, diagonal.array_r, out=skew.array)
    largest = float(abs(shares).max(initial=0))
    # NaN comes from a zero on the diagonal, or from the matrix. GAMG can take neither.
    largest = comm.allreduce(np.inf if np.isnan(largest) else largest, MPI.MAX)
    halves.destroy()
    skew.destroy()
    return Flow.NONE if largest <= _SYMMETRIC else Flow.RESOLVED if largest <= 1 else Flow.DOMINANT
