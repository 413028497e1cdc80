"""Phase-field fracture in antiplane shear, by alternate minimisation on a grid of cells."""

import sys

import numpy as np
from petsc4py import PETSc

from ..applications.assembly import Pattern
from .solver import BoundedSolver

_RESIDUAL_STIFFNESS, _SETTLED, _MOST_SWEEPS = 1e-5, 1e-2, 300


class Sheet:
    """Springs tie its cells to given displacements, as grips or as a substrate.

    `model` has the shear `modulus`, the cost of the damage's `gradient`, and two functions of the
    damage that return a value and two derivatives: `degradation` and `dissipation`.
    """

    def __init__(self, grid, model, springs):
        self.grid, self._model, self._springs = grid, model, springs
        self._faces = model.gradient * grid.conductance / grid.volume[0]
        self._elastic = Pattern(*grid.indices())
        # The options of the damage's solver must not reach this one.
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("cholesky")
        self._ksp.getPC().setFactorOrdering("nd")
        self._ksp.setOperators(self._elastic.matrix)
        self.displacement, self._force = self._elastic.matrix.createVecs()

    def equilibrate(self, damage, anchors):
        grid, whole = self.grid, self._model.modulus * self.grid.conductance
        kept = self._model.degradation(damage)[0] + _RESIDUAL_STIFFNESS
        faces = whole * (kept[grid.a] + kept[grid.b]) / 2
        self._elastic.fill(grid.entries(self._springs, faces, -faces))
        self._force.array[:] = self._springs * anchors
        self._ksp.solve(self._force, self.displacement)
        u = self.displacement.array_r
        halves = whole * (u[grid.a] - u[grid.b]) ** 2 / 4
        self._energy = sum(np.bincount(side, halves, grid.size) for side in (grid.a, grid.b))
        self._energy /= grid.volume

    def _derivative(self, damage, order):
        model = self._model
        return model.degradation(damage)[order] * self._energy + model.dissipation(damage)[order]

    def residual(self, damage):
        jumps = damage[self.grid.a] - damage[self.grid.b]
        return self._derivative(damage, 1) + self.grid.outflow(self._faces * jumps)

    def jacobian(self, damage):
        return self.grid.entries(self._derivative(damage, 2), self._faces, -self._faces)


def crack(sheet, damage, loads, anchors, defaults):
    """At each load the damage lies between its last value and 1. `anchors(load)` pulls on it."""
    pattern = Pattern(*sheet.grid.indices())
    solver = BoundedSolver(pattern, sheet.residual, sheet.jacobian, damage, defaults)
    for load in loads:
        solver.set_bounds(damage, 1)
        for _ in range(_MOST_SWEEPS):
            sheet.equilibrate(damage, anchors(load))
            before, damage = damage, solver.solve()
            if abs(damage - before).max() < _SETTLED:
                break
        else:
            sys.exit(f"The damage does not settle at the load {load:g}.")
    fields = {"damage": damage, "displacement": sheet.displacement.array_r.copy()}
    return solver.result(fields, loads)
