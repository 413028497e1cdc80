"""Small bounded problems on a DMDA, drawn from a seed, for `bounds_differential`.

Every rank holds the whole of each array, in PETSc's order of the unknowns.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray
from petsc4py import PETSc

Array = NDArray[Any]
#: Only the last can have more than one root.
KINDS = ("linear", "diffusion", "uptake", "convection", "species", "damage", "bistable")


class Model:
    """A(u + βu³/3) + r(u) + (u − old)/dt = load, for u between two bounds, in random units."""

    def __init__(self, kind: str, seed: int, side: int = 17) -> None:
        self.kind, self.fields = kind, 2 if kind == "species" else 1
        self._side, random = side, np.random.default_rng([seed, 1])
        grid = self.new_grid()
        count = side * side * self.fields
        order = grid.getAO().petsc2app(np.arange(count, dtype=PETSc.IntType))
        grid.destroy()
        node, self._field = np.divmod(order, self.fields)
        self._x, self._y = ((index + 1) / (side + 1) for index in np.divmod(node, side)[::-1])
        self._operator = self._transport(random)[order][:, order].tocsr()
        self._partner = np.argsort(order)[order ^ 1] if self.fields == 2 else np.arange(count)
        self._beta = random.uniform(0.2, 5) if kind == "diffusion" else 0.0
        self._rate, self._saturation = 10 ** random.uniform(1, 2.7), 10 ** random.uniform(-2, 0)
        self._loads = [self._wave(random) * 10 ** random.uniform(1, 2.3) for _ in range(2)]
        self._lower, self._upper = self._draw_bounds(random)
        self.u = random.choice([0.0, 0.5, 3.0]) * (1 + random.choice([0, 1]) * self._wave(random))
        self.dt, self.old, self.load = random.choice([np.inf, 0.02]), self.u, self._loads[0]
        # PETSc takes all within 1e-8 of a bound to be on it, so no unit is very small.
        is_scaled = random.random() < 0.5
        self.unit = (10 ** random.uniform(-2, 5, 2) if is_scaled else np.ones(2))[self._field]
        self._weight = (10 ** random.uniform(-4, 4, 2) if is_scaled else np.ones(2))[self._field]
        self._offset = self.unit * random.choice([0, 0, 300])

    def new_grid(self) -> PETSc.DMDA:
        return PETSc.DMDA().create([self._side] * 2, dof=self.fields, stencil_width=1)

    def _transport(self, random: np.random.Generator) -> Any:
        side = self._side
        second = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (side, side)) * (side + 1) ** 2
        upwind = sparse.diags([-1.0, 1], [-1, 0], (side, side)) * (side + 1)
        wind = 10 ** random.uniform(0.5, 2.5) if self.kind == "convection" else 0.0
        plane = sparse.kronsum(second + wind * upwind, second * random.uniform(0.3, 3))
        return sparse.kron(plane, sparse.identity(self.fields)).tocsr()

    def _wave(self, random: np.random.Generator) -> Array:
        a, b, c, d = random.uniform(0, 7, 4)
        return np.sin(a * self._x + b + self._field) * np.cos(c * self._y + d)

    def _draw_bounds(self, random: np.random.Generator) -> tuple[Array, Array]:
        zero = np.zeros_like(self._x)
        if self.kind in ("uptake", "species"):
            return zero, zero + random.choice([np.inf, 1.0])
        if self.kind == "damage":
            return zero, zero + 1
        lower = 0.5 * self._wave(random) - random.uniform(0, 0.6)
        upper = lower + random.choice([np.inf, 0.4, 1.5])
        lower[random.random(len(zero)) < random.choice([0, 0, 0.5])] = -np.inf
        is_fixed = np.isfinite(lower) & (random.random(len(zero)) < random.choice([0, 0, 0.05]))
        return lower, np.where(is_fixed, lower, upper)

    def advance(self, step: int, x: Array) -> None:
        """To the next problem of a sequence, from the answer to the last."""
        self.old = self.u = self.to_model(x)
        self.load = self._loads[0] * (1 + 0.15 * step) + 0.1 * step * self._loads[1]
        if self.kind == "damage":  # which never heals
            self._lower = np.clip(self.u, 0, 1)

    def to_model(self, x: Array) -> Array:
        return (x - self._offset) / self.unit

    def to_program(self, u: Array) -> Array:
        return u * self.unit + self._offset

    def bounds(self) -> tuple[Array, Array]:
        return self.to_program(self._lower), self.to_program(self._upper)

    def _reaction(self, u: Array) -> tuple[Array, Array, Array]:
        """With its slopes by u and by the other field."""
        rate, none = self._rate, 0 * u
        if self.kind == "uptake":
            below = self._saturation + u
            return rate * u / below, rate * self._saturation / below**2, none
        if self.kind == "species":
            other = u[self._partner]
            return rate * u * other, rate * other, rate * u
        if self.kind == "damage":
            drive = self.load**2 / 5
            return rate - drive * (1 - u) + self.load, drive, none
        if self.kind == "bistable":
            return rate * (u**3 - u) / 4, rate * (3 * u**2 - 1) / 4, none
        return none, none, none

    def residual(self, x: Array) -> Array:
        u = self.to_model(x)
        flow = self._operator @ (u + self._beta * u**3 / 3)
        return self._weight * (flow + self._reaction(u)[0] + (u - self.old) / self.dt - self.load)

    def jacobian(self, x: Array) -> Any:
        u, rows = self.to_model(x), np.arange(len(x))
        _, own, other = self._reaction(u)
        matrix = self._operator @ sparse.diags(1 + self._beta * u**2)
        matrix += sparse.diags(own + 1 / self.dt) + sparse.csr_matrix(
            (other, (rows, self._partner))
        )
        return (sparse.diags(self._weight) @ matrix @ sparse.diags(1 / self.unit)).tocsr()
