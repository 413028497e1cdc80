"""The first attempt at a large PDE: from a coarser level's solution, and with no matrix.

It is made only where nothing that the user has set depends on the usual way, to which any failure
leads back.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.cells import MixedBatch
from .._assembly.matrix_free import MatrixFreeJacobian
from .._pde import PDE
from . import smoothers
from .options import is_set

# Smaller problems gain nothing.
_FEWEST_UNKNOWNS = 30_000
#: It gives up early, and leaves GARM's recoveries to the usual way.
LIMITS = {"ksp_max_it": 100, "snes_max_it": 20, "snes_garm_globalization": "linesearch"}
# From a guess, Newton's own steps cost less than GARM's shorter ones and their checks. From a
# coarser mesh one is enough, if its linear solve goes on to the goal.
_NEWTONS_STEPS = {f"snes_garm_{name}": False for name in ("forcing", "reuse_jacobian", "reuse_pc")}
_FALL_IN_ONE_STEP, _FALL_IN_EACH_STEP = 1e-9, 1e-4
# At the slowest. One or two is usual.
_CYCLES_FOR_A_DIGIT = 8
# It tests the true residual, and needs a third of the vectors of flexible GMRES.
_KRYLOV_METHOD = "fbcgs"
# A guess is of the same solution if it is within these shares of its variation and its size.
_NEAR, _NEAR_IF_CONSTANT = 0.1, 1e-3
_OPTIONS_OF_SOLVERS = re.compile("(snes|ksp|pc|mg|mat|sub|npc|dm)_.*")
_HARMLESS_OPTIONS = re.compile(
    "(snes|ksp)_([ras]tol|max_it|monitor.*|converged_reason|view|ksp_ew.*|pc_side|gmres_restart)"
    "|mg_coarse_.*|mg_levels_(ksp_max_it|ksp_chebyshev_.*|esteig_.*)"
)
_HARMLESS_VALUES = {
    "snes_type": ("newtonls", "garm", "python"),
    "ksp_type": ("cg", "gmres", "fgmres", "bcgs", "garm", "python"),
    "snes_python_type": ("petsc_descent.GARM",),
    "ksp_python_type": ("petsc_descent.GARM",),
    "pc_type": ("mg",),
    "mg_levels_ksp_type": ("chebyshev",),
    "mg_levels_pc_type": ("jacobi",),
}


def _is_harmless(name: str, value: Any) -> bool:
    if not _OPTIONS_OF_SOLVERS.fullmatch(name) or _HARMLESS_OPTIONS.fullmatch(name):
        return True
    return value in _HARMLESS_VALUES.get(name, ())


def _name_of(method: Any) -> str:
    """Of a context, only if it has no arguments of its own."""
    if isinstance(method, str | type):
        return method if isinstance(method, str) else method.__name__
    is_plain = type(method).__name__ == "GARM" and repr(method) == repr(type(method)())
    return "GARM" if is_plain else ""


def is_allowed(assembler: Assembler, method: Any) -> bool:
    """`method` is a SNES or KSP, by its name or its context."""
    name = _name_of(method).lower().removeprefix("petsc_descent.")
    options = PETSc.Options().getAll().items()
    return (
        isinstance(assembler.equations, PDE)
        and assembler.space.size >= _FEWEST_UNKNOWNS
        and any(name in _HARMLESS_VALUES[kind] for kind in ("snes_type", "ksp_type"))
        and all(_is_harmless(option.lower(), value) for option, value in options)
    )


def equip_ksp(ksp: PETSc.KSP) -> None:
    """With multigrid, and an early end where that does not suit the problem."""
    norms: list[float] = []

    def monitor(ksp: PETSc.KSP, iteration: int, norm: float) -> None:
        norms[iteration:] = [norm]
        cycles = iteration * (2 if ksp.getType().endswith("bcgs") else 1)
        is_behind = not min(norms) <= 10 ** (-cycles / _CYCLES_FOR_A_DIGIT) * norms[0]
        if is_behind and cycles >= _CYCLES_FOR_A_DIGIT:
            ksp.setTolerances(max_it=iteration)

    ksp.getPC().setType("mg")
    ksp.setMonitor(monitor)


class Shortcut(NamedTuple):
    is_matrix_free: bool
    guess: PETSc.Vec | None
    needs_one_step: bool

    @classmethod
    def of(
        cls, assembler: Assembler, guess: PETSc.Vec | None, is_linear: Callable[[], bool]
    ) -> Shortcut | None:
        """None where it would be the usual way."""
        space = assembler.space
        alike = sum(len(b.cells) for b in assembler.batches or () if not isinstance(b, MixedBatch))
        # Cells of their own shapes make a product three times as dear, or more.
        least_degree = 2 if space.comm.allreduce(2 * alike - space.mesh.cells.shape[1]) > 0 else 3
        is_matrix_free = (
            space.layout.degree >= least_degree
            and not np.issubdtype(PETSc.ScalarType, np.complexfloating)  # the products are real
            and not smoothers.needs_line_smoothing(space)
        )
        if not (is_matrix_free or guess):
            return None
        return cls(is_matrix_free, guess, bool(guess and space.mesh.coarser) or is_linear())

    def jacobian(self, assembler: Assembler, owner: ExitStack) -> MatrixFreeJacobian | None:
        if not self.is_matrix_free:
            return None
        return owner.enter_context(closing(MatrixFreeJacobian(assembler)))

    def equip(self, snes: PETSc.SNES) -> dict[str, Any]:
        """Before it reads its options. Gives those that it should have while it is used."""
        equip_ksp(snes.getKSP())
        # The coarse solve has looked for a singular Jacobian, and gives no guess if it finds one.
        snes.setAttr("starts_regular", bool(self.guess))
        snes.setAttr("examines_failures", False)
        has_own_ksp = is_set(snes, "ksp_(type|pc_side|gmres_.*)|snes_ksp_ew")
        options: dict[str, Any] = LIMITS | ({} if has_own_ksp else {"ksp_type": _KRYLOV_METHOD})
        if not (self.guess or self.needs_one_step):
            return options
        fall = _FALL_IN_ONE_STEP if self.needs_one_step else _FALL_IN_EACH_STEP
        return options | _NEWTONS_STEPS | ({} if has_own_ksp else {"ksp_rtol": fall})

    def accepts(self, u: PETSc.Vec) -> bool:
        """A coarse level that does not resolve the solution may have led to another one."""
        if not self.guess:
            return True
        values = u.array_r.real
        parts = values - self.guess.array_r.real, values - u.sum().real / u.getSize(), values
        squares = u.comm.tompi4py().allreduce(np.array([part @ part for part in parts]))
        distance, variation, size = np.sqrt(squares)
        return bool(distance <= _NEAR * variation + _NEAR_IF_CONSTANT * size)


def stop_at_the_goal(snes: PETSc.SNES) -> None:
    """Let no linear solve go far below the tolerance that the SNES has now."""
    if snes.getKSP().getType() == _KRYLOV_METHOD and not is_set(snes, "ksp_atol"):
        snes.getKSP().setTolerances(atol=snes.atol / 2)
