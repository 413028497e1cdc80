"""What each operation costs, in products with the Jacobian. Nothing here reads the clock.

Costs choose among ways to the answer. None of them decides whether an answer is right.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from .._jacobian import Operations

#: A residual and a Jacobian by the kind of DM, as measured in PETSc's tutorials and in DOLFINx.
_TYPICAL = {"da": (3.0, 30.0), "stag": (3.0, 30.0), "plex": (300.0, 600.0), "": (12.0, 70.0)}
#: Triangular solves, smoothers and sparse products take this much longer a flop than a product.
_APPLY_MARKUP, _BUILD_MARKUP = 1.5, 2.0
#: An application that counts no flops, as hypre's: that of a V-cycle.
_UNCOUNTED_APPLY = 10.0
#: A build that counts no flops, as MUMPS's, in applications. Each so many flops an unknown in
#: an application add one more, since a factorization grows with the square of its rows.
_UNCOUNTED_BUILD, _FLOPS_FOR_ONE_MORE = 6.0, 100.0
#: Passes over a vector around a residual.
_STEP_PASSES = 30
#: Assumed of a matrix that has no entries to count.
_ENTRIES_IN_A_ROW = 10


class Costs(NamedTuple):
    residual: float
    jacobian: float
    pc_build: float
    krylov_step: float
    #: Of a new J, with the new M that a factorization then wants.
    update: float
    #: Of the matrix, so that one product takes about this many nanoseconds.
    entries: float = 0.0
    #: The Krylov steps that are lost when a linear solve stops, and starts again on a new residual.
    restart: float = 1.0

    @property
    def step(self) -> float:
        """What one more step adds."""
        return self.residual + self.restart * self.krylov_step

    def nanoseconds_of_newton(self, iterations: int, krylov_steps: float) -> float:
        iteration = self.jacobian + self.pc_build + self.step + krylov_steps * self.krylov_step
        return iterations * iteration * self.entries


def digits(fall: float) -> float:
    """What costs are paid for."""
    return -math.log10(max(fall, 1e-300))


@functools.lru_cache(maxsize=64)
def costs_of(operations: Operations) -> Costs:
    unknowns = max(operations.unknowns, 1)
    entries = operations.entries or _ENTRIES_IN_A_ROW * unknowns
    product_flops, vector = 2 * entries, unknowns / entries
    residual, jacobian = _TYPICAL.get(operations.layout, _TYPICAL[""])
    residual = operations.residual_cost or residual
    jacobian = operations.jacobian_cost or max(jacobian, operations.colours * residual)
    apply = _APPLY_MARKUP * operations.pc_apply_flops / product_flops or _UNCOUNTED_APPLY
    build = operations.pc_build_flops / product_flops
    build *= 1 if operations.is_factorization else _BUILD_MARKUP
    if build < apply and (operations.is_factorization or not operations.pc_apply_flops):
        more = operations.pc_apply_flops / unknowns / _FLOPS_FOR_ONE_MORE
        build = apply * (_UNCOUNTED_BUILD + more)
    product = residual if operations.is_matrix_free else 1
    return Costs(
        residual=residual + _STEP_PASSES * vector,
        jacobian=jacobian,
        pc_build=build,
        krylov_step=apply + product,
        update=jacobian + build * operations.is_factorization,
        entries=entries,
    )
