"""The cause of a failure of any SNES, such as PETSc's own Newton, after its solve has ended."""

from __future__ import annotations

from contextlib import closing, suppress

import numpy as np

from ..._petsc import PETSc
from ..._system import Failure, Workspace
from ..nonlinear_system import NonlinearSystem, uses_pc
from ..stored_jacobian import StoredJacobian
from . import factors, words
from .examination import Examination, words_for
from .policy import can_probe, suspicion


class Examiner:
    """It is no solver, but PETSc can load it by name as the context of one. So a host can reach
    it that does not import this package.
    """

    def known_cause(self, snes: PETSc.SNES) -> str | None:
        """Without a call of the program's functions."""
        failure, otherwise = suspicion(snes.getConvergedReason())
        if failure is Failure.LINEAR_SOLVE:
            with suppress(Exception):
                pc = snes.getKSP().getPC()
                return (
                    words_for(factors.fault_of(pc), pc, snes.getSolution().getSize()) or otherwise
                )
        return otherwise or None

    def cause(
        self, snes: PETSc.SNES, x: PETSc.Vec, reason: int, first_norm: float, is_warm: bool = False
    ) -> str | None:
        """Of a solve with no right side that has ended at x. `is_warm` if it began at a root of
        nearby equations. Without a finding, it gives what the solver or its reason has to say.
        """
        failure, otherwise = suspicion(reason)
        found, workspace = None, Workspace()
        if failure is not None:
            with (
                suppress(Exception),
                np.errstate(all="ignore"),
                closing(_system_at(snes, x, workspace)) as system,
            ):
                examination = Examination(snes, system, failure, first_norm, is_warm)
                found = examination.cause(lambda: can_probe(snes, system, failure))
                system.release_pc()
            workspace.destroy()
        if found and failure is Failure.LIMIT:
            return words.at_the_limit(found)
        return found or snes.getAttr("diagnosis") or otherwise or None


def _system_at(snes: PETSc.SNES, x: PETSc.Vec, workspace: Workspace) -> NonlinearSystem:
    system = NonlinearSystem(snes, None, x, workspace, False)
    if snes.getJacobian()[1] and uses_pc(snes):
        system.jacobian = StoredJacobian(snes, system, (None, None))
    system.measure(start := system.start())
    system.publish(start)
    return system
