"""The linear systems of continuation: the Jacobian, with one more column and one more row."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.matrices import zero_matrix
from .._pde import Array
from . import preconditioners
from .failure import naming_lack_of_memory
from .options import defaults
from .owner import Owner

# Past a fold the Jacobian is indefinite, and a restart would lose what GMRES has found of that.
_KRYLOV = {"ksp_type": "fgmres", "ksp_gmres_restart": 100, "ksp_max_it": 1000, "ksp_rtol": 1e-6}


class _Context:
    """Of a matrix or a preconditioner."""

    def __init__(self, function: Callable[[PETSc.Vec, PETSc.Vec], None]) -> None:
        self._function = function

    def mult(self, _: Any, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._function(x, out)

    apply = mult


class Bordered(Owner):
    """A point is this rank's unknowns, and then the parameter.

    Householder's reflection maps the unknowns onto the plane normal to the tangent. On it the
    operator is the Jacobian plus a term of rank one, which is regular at a fold and takes the
    Jacobian's own preconditioner: H. F. Walker, SIAM J. Sci. Comput. 21 (1999) 1191.
    """

    def __init__(self, assembler: Assembler) -> None:
        super().__init__()
        self._assembler, self._space = assembler, (space := assembler.space)
        self._matrix = self.keep(zero_matrix(space))
        self._x, self._b = self.keep(space.vector()), self.keep(space.vector())
        self._pc = pc = self.keep(PETSc.PC().create(space.comm))
        pc.setOperators(self._matrix, self._matrix)
        self._options = preconditioners.choose(pc, assembler)
        self.callback(preconditioners.release, pc)
        with defaults(pc, self._options):
            pc.setFromOptions()
        sizes, context = (space.owned, space.size), _Context(self._multiply)
        operator = self.keep(PETSc.Mat().createPython((sizes, sizes), context, comm=space.comm))
        operator.setUp()
        self._ksp = self.keep(PETSc.KSP().create(space.comm))
        self._ksp.setOperators(operator)
        with defaults(self._ksp, _KRYLOV):
            self._ksp.setFromOptions()
        context = _Context(pc.apply)
        self._ksp.setPC(self.keep(PETSc.PC().createPython(context, comm=space.comm)))
        self._ksp.setOperators(operator)
        #: Of the inner product, for each entry of a point.
        self.weights = np.ones(space.owned + 1)

    def dot(self, a: Array, b: Array) -> float:
        products = self.weights * a * b
        return self._space.comm.allreduce(float(products[:-1].sum())) + float(products[-1])

    def norm(self, a: Array) -> float:
        return math.sqrt(self.dot(a, a))

    def linearize(self, point: Array, slope: Array) -> None:
        """The parameter has been set. `slope` is the residual's derivative by it."""
        self._slope, self._x.array[:] = slope, point[:-1]
        state, operators = self._assembler.state(self._x), (self._matrix, self._matrix)
        with defaults(self._pc, self._options):
            preconditioners.refill(self._pc, self._assembler, state, operators)

    def product(self, step: Array) -> Array:
        self._x.array[:] = step[:-1]
        self._matrix.mult(self._x, self._b)
        return self._b.array_r.real + step[-1] * self._slope

    def _reflected(self, x: PETSc.Vec) -> tuple[Array, float]:
        """It is the first, less the second times the mirror's normal."""
        step = np.append(x.array_r.real, 0)
        return step, 2 * self.dot(self._normal, step)

    def _multiply(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._matrix.mult(x, out)
        out.array[:] -= self._reflected(x)[1] * self._image

    def solve(self, tangent: Array, rhs: Array) -> Array | None:
        """The step, normal to the tangent, whose product is `rhs`. None if it is not found."""
        normal = tangent / self.norm(tangent)
        normal[-1] += math.copysign(self.weights[-1] ** -0.5, normal[-1])
        self._normal = normal / self.norm(normal)
        self._image = self.product(self._normal)
        self._b.array[:] = rhs
        with defaults(self._pc, self._options), naming_lack_of_memory(), self._assembler.checked():
            self._pc.setUp()
            self._ksp.solve(self._b, self._x)
        if self._ksp.getConvergedReason() > 0:
            step, share = self._reflected(self._x)
            return step - share * self._normal
        return self.solve(tangent, rhs) if preconditioners.fall_back(self._pc) else None
