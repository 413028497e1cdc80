"""A steady band of dye in a turning flow, with van Leer's limiter, as the diffusivity is lowered.

It runs on any number of ranks. PETSc forms the Jacobian by colouring on a DMDA.
"""

import numpy as np
from petsc4py import PETSc

from .stepping import Result, march, set_defaults

_GHOSTS = 2
#: The limiter fades out below jumps of this size, or Newton would stall where the dye is flat.
_SMALLEST_JUMP = 1e-3


def _net_flux(c, speed, conductance):
    """Along the last axis, where c has two ghosts at each end and the speed is positive."""
    jumps = np.diff(c)
    behind, ahead = jumps[:, :-2], jumps[:, 1:-1]
    across = behind + ahead
    half_slope = np.maximum(behind * ahead, 0) * across / (across**2 + _SMALLEST_JUMP**2)
    return np.diff(speed * (c[:, 1:-2] + half_slope) - conductance * ahead)


class _Channel:
    def __init__(self, da):
        self.da, self.local, self.cells = da, da.createLocalVec(), da.getSizes()[0]
        self.x, self.y = ((np.arange(*span) + 0.5) / self.cells for span in da.getRanges())
        self.inflow = 0.5 * (np.tanh(60 * (self.y - 0.15)) - np.tanh(60 * (self.y - 0.45)))

    def prepare(self, decades, _):
        self.conductance = 0.03 * 10**-decades * self.cells

    def residual(self, _, u, f):
        self.da.globalToLocal(u, self.local)
        c = self.local.array_r.reshape(len(self.y) + 2 * _GHOSTS, -1).copy()
        (left, right), (bottom, top) = self.da.getRanges()
        if left == 0:
            c[2:-2, :2] = self.inflow[:, None]
        if right == self.cells:
            c[:, -2:] = c[:, -3:-2]
        if bottom == 0:
            c[:2] = 0
        if top == self.cells:
            c[-2:] = c[-3]
        along = _net_flux(c[2:-2], 1.2 - self.y[:, None], self.conductance)
        across = _net_flux(c[:, 2:-2].T, 0.1 + self.x[:, None], self.conductance)
        f.array[:] = (along + across.T + 0.5 * c[2:-2, 2:-2] / self.cells).ravel()


def simulate(resolution):
    da = PETSc.DMDA().create(
        sizes=(round(150 * resolution),) * 2,
        boundary_type=("ghosted", "ghosted"),
        stencil_type="star",
        stencil_width=_GHOSTS,
    )
    channel, x = _Channel(da), da.createGlobalVec()
    snes = PETSc.SNES().create()
    snes.setDM(da)
    snes.setFunction(channel.residual, da.createGlobalVec())
    set_defaults("-pc_type asm -sub_pc_type ilu -snes_rtol 1e-5 -snes_max_it 30")
    snes.setFromOptions()
    counts = march(snes, x, [1.4], 0.2, channel.prepare, lambda step, _: min(2 * step, 0.2))
    natural = da.createNaturalVec()
    da.globalToNatural(x, natural)
    scatter, whole = PETSc.Scatter.toZero(natural)
    scatter.scatter(natural, whole)
    return Result({"dye": whole.array.copy()}, *counts)
