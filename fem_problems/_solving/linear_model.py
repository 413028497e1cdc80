"""A linear form's solve in one step, with one matrix."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .options import is_set
from .rounding import Residual
from .setup import forget_residual_norm

# GMRES may stand still at the level of rounding. Newton's usual steps then go on from there.
_MOST_KRYLOV_STEPS = 300
_LEAST_FALL = 1e-12
_OWN_LINEAR_SOLVES = (
    "ksp_(type|[ra]tol|max_it|pc_side|norm_type|error_.*|diagonal_.*)"
    "|snes_(max_.*|ksp_ew|fd.*|mf.*|lag_.*|error_.*|convergence_test|norm_schedule)"
)


def can_take_one_step(snes: PETSc.SNES) -> bool:
    """And would take more by itself."""
    is_direct = snes.getKSP().getPC().getType() in ("lu", "cholesky", "redundant")
    return snes.getType() == "newtonls" and not (is_direct or is_set(snes, _OWN_LINEAR_SOLVES))


def solves_in_one_step(snes: PETSc.SNES, u: PETSc.Vec) -> bool:
    """By a linear solve to the SNES's own tolerances. If that falls short, u is where it got to,
    and the SNES is as it was, except that its goal is now an `atol`.
    """
    ksp, (rtol, atol, _, most) = snes.getKSP(), snes.getTolerances()
    tolerances, failures = ksp.getTolerances(), snes.getMaxKSPFailures()
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.setTolerances(max(rtol / 2, _LEAST_FALL), atol / 2, max_it=_MOST_KRYLOV_STEPS)
    snes.setMaxKSPFailures(2)
    snes.setTolerances(max_it=1)
    try:
        snes.solve(None, u)
    finally:
        ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
        ksp.setPCSide(PETSc.PC.Side.LEFT)
        ksp.setTolerances(*tolerances)
        snes.setMaxKSPFailures(failures)
        snes.setTolerances(max_it=most)
    if snes.getConvergedReason() < 0:
        first = np.nan_to_num(snes.getConvergenceHistory()[0][:1], posinf=0).sum()
        snes.setTolerances(0, max(atol, rtol * first))
    return bool(snes.getConvergedReason() > 0)


class LinearModel:
    """The residual by the SNES's matrix, which it fills once. That is cheaper for the many
    evaluations that weigh the rows. The SNES itself keeps the form's own residual.
    """

    def __init__(self, assembler: Assembler, snes: PETSc.SNES, u: PETSc.Vec) -> None:
        self._assembler, self._space = assembler, assembler.space
        snes.setUp()
        snes.computeJacobian(u, *snes.getJacobian()[:2])
        self._snes = snes
        snes.setJacobian(lambda snes, *_: forget_residual_norm(snes))

    def around(self, u: PETSc.Vec) -> Residual:
        """A residual function that is the form's own at u."""
        space, at, f = self._space, u.array_r.copy(), u.duplicate()
        self._assembler.residual_of(u, f)
        there, fixed = f.array_r.copy(), space.fixed.copy()
        f.destroy()

        def residual(v: PETSc.Vec, out: PETSc.Vec) -> None:
            if space.comm.allreduce(int(not np.array_equal(space.fixed, fixed))):
                self._assembler.residual_of(v, out)
                return
            step = v.duplicate()
            step.array[:] = v.array_r - at
            self._snes.getJacobian()[1].mult(step, out)
            out.array[:] += there
            step.destroy()

        return residual
