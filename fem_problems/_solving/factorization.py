"""LU on any number of ranks, with what this PETSc has."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

# Of the scaled matrix. MUMPS's own bound often misses the pivot of a free pressure.
_NULL_PIVOT = 1e-13


def factorization_options(ranks: int, is_flow: bool = False) -> dict[str, Any]:
    """A saddle point needs pivots, which PETSc's own LU does not look for."""
    if PETSc.Sys.hasExternalPackage("mumps"):
        # Room for delayed pivots; and a pressure may be fixed only up to a constant.
        return {
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": 100,
            "mat_mumps_icntl_24": 1,
        } | ({"mat_mumps_cntl_3": _NULL_PIVOT} if is_flow else {})
    return {f"{'redundant_' * (ranks > 1)}pc_factor_shift_type": "nonzero"}


def use_lu(pc: PETSc.PC) -> None:
    has_mumps = PETSc.Sys.hasExternalPackage("mumps")
    pc.setType("lu" if has_mumps or pc.comm.size == 1 else "redundant")
    if has_mumps:
        pc.setFactorSolverType("mumps")
