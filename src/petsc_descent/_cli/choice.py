"""From the name given to --method to a kind of solver and its type."""

from __future__ import annotations

from typing import NamedTuple

from .._petsc import PETSc
from .._solvers import SOLVERS, solver_named
from .spelling import did_you_mean, nearest

DEFAULT_METHOD = "GARM"


class Choice(NamedTuple):
    kind: str  # "ksp" or "snes"
    name: str

    @property
    def is_ours(self) -> bool:
        return self.name in SOLVERS

    @property
    def needs_symmetry(self) -> bool:
        if self.is_ours:
            return SOLVERS[self.name]._method_type.needs_symmetry
        return self.name in ("cg", "cr", "minres", "symmlq")

    def options(self) -> list[str]:
        """What selects this solver in any PETSc program."""
        if not self.is_ours:
            return [f"-{self.kind}_type", self.name]
        context = f"petsc_descent.{self.name}"
        return [f"-{self.kind}_type", "python", f"-{self.kind}_python_type", context]


def _native_types(solver: type) -> set[str]:
    types = vars(solver.Type)  # type: ignore[attr-defined]
    return {value for name, value in types.items() if name.isupper()} - {"python"}


def choose(method: str | None, linear: bool) -> Choice:
    """Linear problems go to a KSP, unless the method or -snes_type asks for a SNES."""
    wants_snes = not linear or PETSc.Options().hasName("snes_type")
    kind = "snes" if wants_snes else "ksp"
    option = PETSc.Options().getString(f"{kind}_type", "python")
    if option == "python":
        given = PETSc.Options().getString(f"{kind}_python_type", "")
        context = given.removeprefix("petsc_descent.")
        if context != given and context not in SOLVERS:
            hint = did_you_mean(nearest(context, SOLVERS))
            raise ValueError(f"-{kind}_python_type: there is no solver {given}{hint}")
        option = context if context in SOLVERS else DEFAULT_METHOD
    word = (method or option).lower()
    if name := solver_named(word):
        nonlinear = SOLVERS[name]._method_type.solves_nonlinear
    elif word in _native_types(PETSc.KSP) and not (
        wants_snes and word in _native_types(PETSc.SNES)
    ):
        name, nonlinear = word, False
    elif word in _native_types(PETSc.SNES):
        return Choice("snes", word)
    else:
        known = [*sorted(_native_types(PETSc.KSP) | _native_types(PETSc.SNES)), *SOLVERS, "2dm"]
        meant = f"-pc_type {word}" if word in _native_types(PETSc.PC) else nearest(word, known)
        raise ValueError(
            f"unknown method {method or option!r}{did_you_mean(meant)}: "
            f"choose one of {', '.join(SOLVERS)}, "
            "or a PETSc type such as cg, gmres, newtonls or anderson"
        )
    if not linear and not nonlinear:
        ours = ", ".join(n for n, solver in SOLVERS.items() if solver._method_type.solves_nonlinear)
        raise ValueError(
            f"{name} solves linear systems only, and this problem is nonlinear: "
            f"choose one of {ours}, or a SNES type such as newtonls"
        )
    return Choice("snes" if wants_snes and nonlinear else "ksp", name)
