"""What each operation costs, in products with the Jacobian. Nothing here reads the clock."""

from __future__ import annotations

import functools
from typing import NamedTuple

from .._jacobian import Operations
from . import constants as c

_BY_LAYOUT = {"da": c.STENCIL_PRICES, "stag": c.STENCIL_PRICES, "plex": c.PLEX_PRICES}


class Prices(NamedTuple):
    residual: float
    jacobian: float
    pc_build: float
    krylov_step: float
    #: Of a new J, with the new M that a factorization then wants.
    renewal: float

    @property
    def step(self) -> float:
        """What one more step adds: a residual, and the Krylov step that a restart loses."""
        return self.residual + self.krylov_step


@functools.lru_cache(maxsize=64)
def prices_of(operations: Operations) -> Prices:
    unknowns = max(operations.unknowns, 1)
    entries = operations.entries or c.ENTRIES_IN_A_ROW * unknowns
    product_flops, vector = 2 * entries, unknowns / entries
    residual, jacobian = _BY_LAYOUT.get(operations.layout, c.OTHER_PRICES)
    residual = operations.residual_products or residual
    jacobian = max(jacobian, operations.colours * residual)
    apply = c.APPLY_MARKUP * operations.pc_apply_flops / product_flops or c.UNCOUNTED_APPLY
    build = operations.pc_build_flops / product_flops
    build *= 1 if operations.is_factorization else c.BUILD_MARKUP
    if build < apply and (operations.is_factorization or not operations.pc_apply_flops):
        more = operations.pc_apply_flops / unknowns / c.FLOPS_FOR_ONE_MORE
        build = apply * (c.UNCOUNTED_BUILD + more)
    product = residual if operations.is_matrix_free else 1
    return Prices(
        residual=residual + c.STEP_PASSES * vector,
        jacobian=jacobian,
        pc_build=build + c.LEAST_BUILD,
        krylov_step=apply + product + c.KRYLOV_PASSES * vector,
        renewal=jacobian + build * operations.is_factorization,
    )
