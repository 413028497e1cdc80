"""The KSP of a SNES and its PC, as a solver uses them that calls the PC for itself."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from .._petsc import PETSc, calls, hidden
from .._petsc.zero_diagonal import meets_zero_diagonal
from . import inner_pcs

_MULTIGRIDS = ("mg", "gamg", "hmg", "ml")


class Preconditioner:
    """For one solve. Where it fails its result is infinite, which a norm tells every rank."""

    def __init__(self, snes: PETSc.SNES) -> None:
        self._snes, self.ksp = snes, snes.getKSP()
        self.pc = self.ksp.getPC()
        self._is_reused = self._inner_ones_are_reused = False
        # Some inner ones are built when first applied, and must not be told to stay before that.
        self._awaits_application = False

    def has_solve_hooks(self) -> bool:
        """Whether something is done before or after each solve, as to the matrix or to b."""
        pc_type = self.pc.getType()
        if pc_type == "python":
            context = self.pc.getPythonContext()
            is_hooked = any(getattr(context, name, None) for name in ("preSolve", "postSolve"))
        else:  # lmvm's is a part of PETSc's Newton loop in the older versions
            is_hooked = pc_type == "lmvm" or hidden.pc_has_solve_hooks(self.pc)
        return is_hooked or hidden.ksp_has_solve_hooks(self.ksp)

    def reuse(self, reuse: bool) -> None:
        """Whether it is to stay as it is when the matrix changes."""
        if self._inner_ones_are_reused and not reuse:
            for part in _heirs(self.pc):
                part.setReusePreconditioner(False)
            self._inner_ones_are_reused = False
        self.pc.setReusePreconditioner(reuse and not self._awaits_application)
        self._is_reused = reuse

    def set_up(self) -> None:
        """Not through the KSP, which would scale the matrix for a solve that never comes."""
        calls.call_if_present("PCSetErrorIfFailure", self.pc, 0)
        with PETSc.Log.Event("DescentPCBuild"):
            for part in itertools.chain([self.pc], _heirs(self.pc)):
                meets_zero_diagonal(part.setUp)
                meets_zero_diagonal(part.setUpOnBlocks)
        self._awaits_application = not self._is_reused

    def clear_failure(self) -> None:
        self.reuse(False)
        inner_pcs.clear_failures(self.pc)

    def apply(self, f: PETSc.Vec, out: PETSc.Vec) -> None:
        self._note(meets_zero_diagonal(self.pc.apply, f, out), out)

    def solve(self, f: PETSc.Vec, out: PETSc.Vec, rtol: float | None, may_raise: bool) -> None:
        """By the KSP, to the program's tolerance if `rtol` is None."""
        snes, ksp = self._snes, self.ksp
        programs_rtol = ksp.rtol
        has_forcing = rtol is not None and snes.getUseEW()
        raises = not may_raise and calls.flag("KSPGetErrorIfNotConverged", ksp)
        ksp.rtol = programs_rtol if rtol is None else rtol
        if has_forcing:
            snes.setUseEW(False)
        if raises:
            calls.call("KSPSetErrorIfNotConverged", ksp, 0)
        out.set(0)
        try:
            self._note(meets_zero_diagonal(ksp.solve, f, out), out)
        finally:
            ksp.rtol = programs_rtol
            if has_forcing:
                snes.setUseEW(True)
            if raises:
                calls.call("KSPSetErrorIfNotConverged", ksp, 1)
        hidden.add_linear_iterations(snes, ksp.getIterationNumber())

    def _note(self, has_failed: bool, out: PETSc.Vec) -> None:
        self._inner_ones_are_reused |= self._is_reused
        if self._awaits_application:
            self._awaits_application = False
            if self._is_reused:
                self.reuse(True)
        if has_failed:
            out.array[:] = math.inf


def _heirs(pc: PETSc.PC) -> Iterator[PETSc.PC]:
    """The inner ones that take its reuse flag when it is applied, and keep it afterwards.

    Each comes before its own inner ones are looked for, so that the caller can set it up.
    """
    inner = []
    if pc.getType() == "composite" or (pc.getType() == "bjacobi" and hidden.is_set_up(pc)):
        inner = [part.pc for part in inner_pcs.inner(pc)]
    elif pc.getType() in _MULTIGRIDS and hidden.is_set_up(pc):  # in the newer versions
        finest = pc.getMGSmoother(pc.getMGLevels() - 1).getPC()
        inner = [finest] * hidden.is_set_up(finest)
    for part in inner:
        yield part
        yield from _heirs(part)
