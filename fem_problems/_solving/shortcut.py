"""The first attempt at a large PDE: from a coarser level's solution, and with no matrix.

It is made only where nothing that the user has set depends on the usual way, to which any failure
leads back.
"""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.space import Space
from .._pde import PDE
from . import smoothers
from .options import is_set

# Smaller problems gain nothing.
_FEWEST_UNKNOWNS = 30_000
#: It gives up early, and leaves GARM's recoveries to the usual way.
LIMITS = {"ksp_max_it": 100, "snes_max_it": 20, "snes_garm_globalization": "linesearch"}
# One Newton step is then enough, and costs less than GARM's shorter steps and their checks.
_FROM_A_COARSER_MESH = {"snes_garm_forcing": False, "ksp_rtol": 1e-7}
# It tests the true residual, and needs a third of the vectors of flexible GMRES.
_KRYLOV_METHOD = "fbcgs"
# A guess is of the same solution if it is within this share of it.
_NEAR = 0.1
_OPTIONS_OF_SOLVERS = re.compile("(snes|ksp|pc|mg|mat|sub|npc|dm)_.*")
_HARMLESS_OPTIONS = re.compile(
    "(snes|ksp)_([ras]tol|max_it|monitor.*|converged_reason|view|ksp_ew.*|pc_side|gmres_restart)"
    "|mg_coarse_.*|mg_levels_(ksp_max_it|ksp_chebyshev_.*|esteig_.*)"
)
_HARMLESS_VALUES = {
    "snes_type": ("newtonls", "garm"),
    "ksp_type": ("cg", "gmres", "fgmres", "bcgs", "garm"),
    "pc_type": ("mg",),
    "mg_levels_ksp_type": ("chebyshev",),
    "mg_levels_pc_type": ("jacobi",),
}


def _is_harmless(name: str, value: Any) -> bool:
    if not _OPTIONS_OF_SOLVERS.fullmatch(name) or _HARMLESS_OPTIONS.fullmatch(name):
        return True
    return value in _HARMLESS_VALUES.get(name, ())


def is_allowed(assembler: Assembler, method: str) -> bool:
    """`method` is the name of a SNES or KSP."""
    options = PETSc.Options().getAll().items()
    return (
        isinstance(assembler.equations, PDE)
        and assembler.space.size >= _FEWEST_UNKNOWNS
        and any(method.lower() in _HARMLESS_VALUES[kind] for kind in ("snes_type", "ksp_type"))
        and all(_is_harmless(name.lower(), value) for name, value in options)
    )


class Shortcut(NamedTuple):
    is_matrix_free: bool
    guess: PETSc.Vec | None
    has_coarser_mesh: bool

    @classmethod
    def of(cls, space: Space, guess: PETSc.Vec | None) -> Shortcut | None:
        """None where it would be the usual way."""
        is_matrix_free = (
            space.layout.degree > 1
            and not np.issubdtype(PETSc.ScalarType, np.complexfloating)  # the products are real
            and not smoothers.needs_line_smoothing(space)
        )
        return (
            cls(is_matrix_free, guess, bool(space.mesh.coarser))
            if is_matrix_free or guess
            else None
        )

    def equip(self, snes: PETSc.SNES) -> dict[str, Any]:
        """Before it reads its options. Gives those that it should have while it is used."""
        snes.getKSP().getPC().setType("mg")
        # A coarse solve that finds its Jacobian singular gives no guess.
        snes.setAttr("starts_regular", bool(self.guess))
        krylov = (
            {}
            if is_set(snes, "ksp_(type|pc_side|gmres_.*)|snes_ksp_ew")
            else {"ksp_type": _KRYLOV_METHOD}
        )
        return (
            LIMITS | krylov | (_FROM_A_COARSER_MESH if self.guess and self.has_coarser_mesh else {})
        )

    def accepts(self, u: PETSc.Vec) -> bool:
        """A coarse level that does not resolve the solution may have led to another one."""
        if not self.guess:
            return True
        distance = u - self.guess
        is_near = distance.norm() <= _NEAR * u.norm()
        distance.destroy()
        return bool(is_near)


def stop_at_the_goal(snes: PETSc.SNES) -> None:
    """Let no linear solve go far below the tolerance that the SNES has now."""
    if snes.getKSP().getType() == _KRYLOV_METHOD and not is_set(snes, "ksp_atol"):
        snes.getKSP().setTolerances(atol=snes.atol / 2)
