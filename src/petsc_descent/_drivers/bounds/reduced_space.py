"""GARM under the name vinewtonrsls, and where PETSc's own solver runs after all."""

from __future__ import annotations

from ..._methods.base import Method
from ..._petsc import PETSc, graft, witness
from .. import replacement
from ..line_search import LineSearch
from ..snes import SNESDriver

# They may be written for the reduced matrices, whose size only PETSc's solver always gives them.
_PROGRAMS_OWN_PCS = ("shell", "python")


class ReducedSpaceDriver(SNESDriver):
    """PETSc's own code reads the options of bounds, and sets the SNES up.

    Once PETSc's solver has run, it keeps the KSP until the SNES is reset, since it has cut the
    preconditioner's fields and levels to its active set.
    """

    def __init__(self, method: Method, snes: PETSc.SNES) -> None:
        super().__init__(method, snes)
        self._is_declined = self._is_set_up = self._is_petscs = False
        self._has_solved = False

    def read_options(self, snes: PETSc.SNES) -> None:
        super().read_options(snes)
        self._is_declined = replacement.is_declined(snes)

    def _give_back_if_declined(self, snes: PETSc.SNES) -> None:
        """Each solve asks, since the type stays PETSc's."""

    def reset(self) -> None:
        super().reset()
        self._is_set_up = self._is_petscs = False

    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        if not self._is_set_up:
            self._is_declined |= replacement.is_declined(snes)
            if not self._has_read_options:
                self.read_options(snes)
            PETSc.garbage_cleanup(snes.getComm())
            self._is_set_up = True
        is_unsuited = self._is_declined or _needs_petscs_own_steps(snes)
        if not (is_unsuited or self._is_petscs or self._delegation.is_due):
            witness.note_method(self.name)
            self._has_solved = True
            super().solve(snes, b, x)
            return
        if not self._is_declined:
            self._bounds.read(snes, x)  # for its checks
        if not self._is_petscs:
            self._later_solves.stop()
            self._bounds.leave_ksp(snes)
            self.workspace.destroy()
            self._is_petscs = True
        graft.call_petscs("solve", snes.handle)
        self._note_solve_by_petsc(snes)

    def _view_lines(self) -> list[str]:
        return super()._view_lines() if self._has_solved else []


def _needs_petscs_own_steps(snes: PETSc.SNES) -> bool:
    return (
        replacement.needs_newtons_own_steps(snes)
        or LineSearch(snes).ignores_bounds
        or graft.has_redundancy_check(snes)
        or snes.getKSP().getPC().getType() in _PROGRAMS_OWN_PCS
    )
