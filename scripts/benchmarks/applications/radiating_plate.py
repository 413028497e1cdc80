"""A torch moves over a thin steel plate that radiates, in kelvins.

The program keeps its Jacobian in SciPy, and factors it inside the callback. PETSc sees a shell
matrix and a shell PC.
"""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from .assembly import Grid, edges
from .stepping import Result, march, set_defaults

_ROOM, _THICKNESS, _CAPACITY, _EMISSION = 293.0, 2e-3, 4e6, 2 * 0.7 * 5.67e-8
#: The conductivity falls with temperature up to the Curie point, and is constant above it.
_CONDUCTIVITY, _FALL, _CURIE = 60.0, 0.032, 1040.0


class _Plate:
    """It is also the context of the shell matrix and of the shell PC."""

    def __init__(self, resolution):
        self.grid = Grid(edges(0.2, 96 * resolution), edges(0.1, 48 * resolution))
        self.indices, self.faces = self.grid.indices(), _THICKNESS * self.grid.conductance

    def prepare(self, temperature, t, dt):
        self.old, self.inertia = temperature.copy(), _CAPACITY * _THICKNESS / dt
        distance = np.hypot(self.grid.x - 0.03 - 0.003 * t, self.grid.y - 0.05)
        self.torch = 3e6 * np.exp(-((distance / 0.01) ** 2))

    def residual(self, _, u, f):
        grid, temperature = self.grid, u.array_r
        below = np.minimum(temperature, _CURIE)
        kirchhoff = _CONDUCTIVITY * temperature - _FALL * below * (temperature - below / 2)
        loss = _EMISSION * (temperature**4 - _ROOM**4) - self.torch
        conduction = grid.outflow(self.faces * (kirchhoff[grid.a] - kirchhoff[grid.b]))
        f.array[:] = grid.volume * (self.inertia * (temperature - self.old) + loss) + conduction

    def jacobian(self, _, u, shell, __):
        grid, temperature = self.grid, u.array_r
        k = _CONDUCTIVITY - _FALL * np.minimum(temperature, _CURIE)
        local = grid.volume * (self.inertia + 4 * _EMISSION * temperature**3)
        entries = grid.entries(local, self.faces * k[grid.a], -self.faces * k[grid.b])
        self.matrix = csc_matrix((entries, self.indices))
        self.factors = splu(self.matrix, permc_spec="MMD_AT_PLUS_A")
        shell.assemble()

    def mult(self, _, x, y):
        y.array[:] = self.matrix @ x.array_r

    def apply(self, _, x, y):
        y.array[:] = self.factors.solve(x.array_r)


def simulate(resolution):
    plate = _Plate(resolution)
    shell = PETSc.Mat().createPython(plate.grid.size, plate, comm=PETSc.COMM_SELF)
    shell.setUp()
    x, f = shell.createVecs()
    x.set(_ROOM)
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setFunction(plate.residual, f)
    snes.setJacobian(plate.jacobian, shell)
    pc = snes.getKSP().getPC()
    pc.setType("python")
    pc.setPythonContext(plate)
    set_defaults("-ksp_type preonly")
    snes.setFromOptions()
    counts = march(
        snes,
        x,
        [45],
        1,
        lambda t, dt: plate.prepare(x.array_r, t, dt),
        lambda dt, _: min(2 * dt, 1),
    )
    return Result({"temperature": x.array.copy()}, *counts)
