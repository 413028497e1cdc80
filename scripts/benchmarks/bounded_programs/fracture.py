"""Phase-field fracture in antiplane shear, by alternate minimisation on a grid of cells."""

import sys
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..applications.assembly import Pattern
from .solver import BoundedSolver

RESIDUAL_STIFFNESS, _SETTLED, _MOST_SWEEPS = 1e-5, 1e-2, 300


class Material(NamedTuple):
    """Its dissipation is linear in the damage. With no `softening`, this is the AT1 model."""

    modulus: float
    toughness: float
    crack_width: float
    softening: float = 0

    def degradation(self, damage):
        """The share of the stiffness that is left, and its two derivatives."""
        denominator = 1 + self.softening * damage
        ratio, slope = (1 - damage) / denominator, -(1 + self.softening) / denominator**2
        curvature = -2 * self.softening * slope / denominator
        return ratio**2, 2 * ratio * slope, 2 * (slope**2 + ratio * curvature)


def cholesky(matrix):
    """The options of the damage's solver must not reach this one."""
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setType("preonly")
    ksp.getPC().setType("cholesky")
    ksp.getPC().setFactorOrdering("nd")
    ksp.setOperators(matrix)
    return ksp


class Sheet:
    """Springs tie its cells to given displacements, as grips or as a substrate."""

    def __init__(self, grid, material, springs):
        self.grid, self._material, self._springs = grid, material, springs
        self._threshold = 3 * material.toughness / (8 * material.crack_width)
        self._faces = (
            2 * self._threshold * material.crack_width**2 * grid.conductance / grid.volume[0]
        )
        self.indices = grid.indices()
        self._elastic = Pattern(*self.indices)
        self._ksp = cholesky(self._elastic.matrix)
        self.displacement, self._force = self._elastic.matrix.createVecs()

    def equilibrate(self, damage, anchors):
        grid, whole = self.grid, self._material.modulus * self.grid.conductance
        kept = self._material.degradation(damage)[0] + RESIDUAL_STIFFNESS
        faces = whole * (kept[grid.a] + kept[grid.b]) / 2
        self._elastic.fill(grid.entries(self._springs, faces, -faces))
        self._force.array[:] = self._springs * anchors
        self._ksp.solve(self._force, self.displacement)
        u = self.displacement.array_r
        halves = whole * (u[grid.a] - u[grid.b]) ** 2 / 4
        self._energy = sum(np.bincount(side, halves, grid.size) for side in (grid.a, grid.b))
        self._energy /= grid.volume

    def residual(self, damage):
        jumps = damage[self.grid.a] - damage[self.grid.b]
        local = self._material.degradation(damage)[1] * self._energy + self._threshold
        return local + self.grid.outflow(self._faces * jumps)

    def jacobian(self, damage):
        local = self._material.degradation(damage)[2] * self._energy
        return self.grid.entries(local, self._faces, -self._faces)


def crack(sheet, damage, loads, anchors, defaults):
    """At each load the damage lies between its last value and 1. `anchors(load)` pulls on it."""
    pattern = Pattern(*sheet.indices)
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
