"""Equal time steps of a small linear problem, on one factorization."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from . import preconditioners
from .linearity import seems_linear
from .options import is_set
from .settings import select
from .time_residual import TimeResidual

_SOLVER_OPTIONS = "snes_(type|python_type|garm_.*|fd.*|mf.*|lag_.*)|ksp_type|(pc|sub|mg|mat)_.*"
# The first steps always count as changes, and a switch in a coefficient as one or two.
_MOST_CHANGES_IN_A_ROW = 4


def use_one_factorization(snes: PETSc.SNES, residual: TimeResidual, method: Any) -> dict[str, Any]:
    """Where nothing else is asked for. Gives the options that it needs."""
    assembler = residual.assembler
    is_chosen = method not in ("GARM", "newtonls") or is_set(snes, _SOLVER_OPTIONS)
    if is_chosen or not preconditioners.is_cheap_to_factor(assembler.space):
        return {}
    # With exact factors, neither a Krylov method nor a better guess saves a step.
    if assembler.is_affine():
        snes.setType("newtonls")  # GARM would have nothing to add but its overhead
        residual.reuses_jacobian = True
        options: dict[str, Any] = {"ksp_type": "preonly"}
    elif method == "GARM" and seems_linear(assembler):  # it keeps its factors by itself
        options = {"snes_garm_predictor": False}
    else:
        return {}
    return options | preconditioners.use_lasting_factors(snes.getKSP().getPC(), assembler)


def review(snes: PETSc.SNES, residual: TimeResidual, method: Any) -> None:
    """Before a step. Where the matrix keeps changing, GARM's use of old factors pays after all."""
    if residual.reuses_jacobian and residual.changes_in_a_row > _MOST_CHANGES_IN_A_ROW:
        residual.reuses_jacobian = False
        select(snes, method)
