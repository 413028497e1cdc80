"""A small program that was written for Newton's method, on any number of ranks."""

import numpy as np
from petsc4py import PETSc

from solvers import as_options
from support import gathered, laplacian, make_snes, vector


class Rod:
    """(u − old)/dt − ∇·(k(u)∇u) − heating exp(u) = load, with k = 1 + u² and cold ends."""

    def __init__(self, name, options="", n=24, load=40.0, heating=0.0):
        self.stiffness = laplacian(n) * (n + 1) ** 2
        self.load, self.heating, self.dt, self.old = load, heating, np.inf, 0.0
        self.nonlinearity = 1.0
        #: ("F" or "J", u) for each call.
        self.calls = []
        self.x = vector(np.zeros(n))
        self.snes = make_snes("newtonls", self._function, n, self._jacobian, "redundant")
        database = PETSc.Options()
        before = database.getAll()
        for key, value in as_options(name, "snes").items():
            database[key] = value
        database.insertString(options)
        self.snes.setFromOptions()
        # Inner solvers read theirs later, and the `options` fixture removes them.
        for key in database.getAll().keys() - before.keys():
            if key.startswith(("snes_", "ksp_", "pc_type")):
                del database[key]

    def residual(self, u):
        conducted = self.stiffness @ (u + self.nonlinearity * u**3 / 3)
        source = self.load + (self.heating * np.exp(u) if self.heating else 0)
        return (u - self.old) / self.dt + conducted - source

    def jacobian(self, u):
        source = self.heating * np.exp(u) if self.heating else 0 * u
        return self.stiffness * (1 + self.nonlinearity * u**2) + np.diag(1 / self.dt - source)

    def _function(self, u):
        self.calls.append(("F", u))
        return self.residual(u)

    def _jacobian(self, u):
        self.calls.append(("J", u))
        return self.jacobian(u)

    def count(self, kind):
        return sum(called == kind for called, _ in self.calls)

    @property
    def u(self):
        return gathered(self.x)

    def solve(self, start=None):
        if start is not None:
            vector(start + 0 * self.u).copy(self.x)
        with np.errstate(all="ignore"):
            self.snes.solve(None, self.x)
        return self.snes.getConvergedReason()

    def step(self, dt):
        self.dt, self.old = dt, self.u
        return self.solve()

    def error(self):
        """Relative to u, by an exact Newton step."""
        u = self.u
        return np.linalg.norm(np.linalg.solve(self.jacobian(u), self.residual(u))) / np.linalg.norm(
            u
        )
