"""The SNES that the programs with bounds set up."""

import sys
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..applications.stepping import set_defaults

#: An old GAMG raises an error once the active set changes, unless the program makes it anew.
_GAMG_KEEPS_OLD_SIZES = PETSc.Sys.getVersion() < (3, 20)


class Result(NamedTuple):
    fields: dict[str, np.ndarray]
    #: Where each accepted step ended.
    positions: list[float]
    cuts: int
    residuals_outside_bounds: int


class BoundedSolver:
    """The callbacks take and give arrays. It counts the residuals called outside the bounds."""

    def __init__(self, pattern, residual, jacobian, start, defaults, dm=None):
        self._pattern, self._residual, self._jacobian = pattern, residual, jacobian
        self._outside = 0
        self.x, f = (dm.createGlobalVec() if dm else pattern.matrix.createVecRight() for _ in "xf")
        self.x.array[:] = start
        self._lower, self._upper = f.duplicate(), f.duplicate()
        self.snes = PETSc.SNES().create(PETSc.COMM_SELF)
        if dm:
            self.snes.setDM(dm)
        self.snes.setFunction(self._function, f)
        self.snes.setJacobian(self._fill, pattern.matrix)
        set_defaults(f"-snes_type vinewtonrsls {defaults}")
        self.snes.setFromOptions()

    def set_bounds(self, lower, upper=PETSc.INFINITY):
        self._bounds = np.array(lower), np.array(upper)
        self._lower.array[:], self._upper.array[:] = self._bounds
        self.snes.setVariableBounds(self._lower, self._upper)

    def _function(self, _, x, f):
        u, (lower, upper) = x.array_r, self._bounds
        self._outside += bool((u < lower).any() or (u > upper).any())
        f.array[:] = self._residual(u)

    def _fill(self, snes, x, *_):
        self._pattern.fill(self._jacobian(x.array_r))
        if _GAMG_KEEPS_OLD_SIZES and snes.getType() == "vinewtonrsls":
            pc = snes.getKSP().getPC()
            if pc.getType() == "gamg":
                pc.setType("none")
                pc.setFromOptions()

    def solve(self):
        """Returns a copy of the answer. The program ends if there is none."""
        self.snes.solve(None, self.x)
        if (reason := self.snes.getConvergedReason()) <= 0:
            sys.exit(f"A solve failed, with reason {reason}.")
        return self.x.array_r.copy()

    def result(self, fields, positions, cuts=0):
        return Result(fields, [float(at) for at in positions], cuts, self._outside)
