"""A catalyst pellet grows a dead core as the gas around it is heated, through steady states.

The reaction is exothermic and of order one half, so a negative concentration gives NaN. The
temperature, in kelvins, has no bound.
"""

import numpy as np
from petsc4py import PETSc

from ..applications.assembly import Grid, Pattern, edges
from ..applications.stepping import LU, march
from .solver import BoundedSolver

_SIDE, _GAS, _TRACE, _COOLEST, _WARMING = 3e-3, 10.0, 1e-2, 500.0, 100.0
_RATE_WHEN_COOLEST, _ACTIVATION = 2.0, 9000.0
#: For the concentration and the temperature: the diffusivity, and what a mole of reaction uses.
_TRANSPORT, _USED = np.array([[1e-6], [0.3]]), np.array([[1.0], [-4e5]])


class _Pellet:
    """A quarter of a square section."""

    def __init__(self, resolution):
        self.grid = grid = Grid(edges(_SIDE, 64 * resolution), edges(_SIDE, 64 * resolution))
        self.faces = _TRANSPORT * grid.conductance / grid.volume[0]
        sides = np.bincount(np.r_[grid.right, grid.top], minlength=grid.size)
        self.surface = _TRANSPORT * 2 * sides / grid.volume

    def prepare(self, warming, _):
        self.outside = np.array([[_GAS], [_COOLEST + warming]])

    @staticmethod
    def _rate(c, t):
        return (
            _RATE_WHEN_COOLEST * np.exp(_ACTIVATION * (1 / _COOLEST - 1 / t)) * np.sqrt(c + _TRACE)
        )

    def residual(self, x):
        grid, state = self.grid, x.reshape(-1, 2).T
        f = _USED * self._rate(*state) + self.surface * (state - self.outside)
        for row, faces, values in zip(f, self.faces, state, strict=True):
            row += grid.outflow(faces * (values[grid.a] - values[grid.b]))
        return (f / abs(_USED)).T.ravel()

    def jacobian(self, x):
        c, t = x.reshape(-1, 2).T
        slopes = self._rate(c, t) * np.array([0.5 / (c + _TRACE), _ACTIVATION / t**2])
        identity = np.eye(2)[..., None] / abs(_USED)
        local = np.sign(_USED)[..., None] * slopes + identity * self.surface
        return self.grid.entries(local, identity * self.faces, -identity * self.faces)


def simulate(resolution):
    pellet = _Pellet(resolution)
    cells = pellet.grid.size
    solver = BoundedSolver(
        Pattern(*pellet.grid.indices(2)),
        pellet.residual,
        pellet.jacobian,
        np.tile([_GAS, _COOLEST], cells),
        LU,
    )
    solver.set_bounds(np.tile([0, PETSc.NINFINITY], cells))
    counts = march(solver.snes, solver.x, [_WARMING], 5, pellet.prepare, lambda *_: 5)
    c, t = solver.x.array_r.reshape(-1, 2).T.copy()
    return solver.result({"concentration": c, "temperature": t}, *counts)
