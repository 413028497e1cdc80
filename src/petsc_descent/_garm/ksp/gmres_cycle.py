"""A cycle of GMRES under a KSP, and what it shows of the operator."""

from __future__ import annotations

import math

import numpy as np

from ..._linalg.cg import Start
from ..._linalg.gmres import GMRES
from ..._linalg.space import Phase, Space
from ..._linalg.symmetry import HALF_THE_DIGITS
from ..._petsc import calls
from ..._system import Point, require_finite
from .products import Products

#: Two steps show symmetry. The third shows outliers, even if the residual had little of them.
FIRST_STEPS = 3
#: A spectrum with no gap at its top shrinks the products by less than this in a step. Looking
#: further for outliers there would cost CG its few vectors.
SHRINKING = 0.8
#: Outliers whose sizes over the rest multiply to the inverse of this make CG take half as many
#: steps again. A gap of 1.5 between neighbours shows that within this many steps.
OUTLIERS, MOST_FIRST_STEPS = 1e-6, 10
#: Imaginary parts of Ritz values are large from this share of the real ones, as Grcar's are.
LARGE_IMAGINARY = 0.5


class GMRESCycle:
    """It keeps the point's norm up to date, and forms the iterate only when somebody asks."""

    def __init__(self, space: Space, point: Point, vectors: int, is_flexible: bool) -> None:
        system = space.system
        self._space, self._system, self._point = space, system, point
        self._room, self._longest = vectors, vectors // 2 if is_flexible else vectors
        self._start, self._products = point.u.copy(system.vector()), Products(space, point)
        multiply, vector = self._products.multiply, self._products.vector
        self._gmres = GMRES(multiply, space.residual(point), point.norm, vector)
        self._norms, self._can_grow = [point.norm], True

    def run(self, most: float = math.inf) -> Phase:
        gmres, point = self._gmres, self._point
        while self._can_grow and (count := gmres.count) < min(most, self._longest):
            if 2 * (count + 1) > self._room:
                self._products.forget_lifted()
            self._can_grow = gmres.step()
            self._norms.append(gmres.norm)
            point.norm, point.form = gmres.norm, self._form
            yield

    def look_for_symmetry(self) -> Phase:
        """The first steps, which show whether A and M are symmetric at no further product."""
        self._products.block, gmres = [], self._gmres
        yield from self.run(FIRST_STEPS)
        longest = min(MOST_FIRST_STEPS, self._room // 3)
        while self._can_grow and gmres.count < longest and self._shrinks and not self.has_outliers:
            yield from self.run(gmres.count + 1)
        # Where GMRES stands still, CG has no iterate to go on from.
        if self._norms[-1] > (1 - calls.scaled(HALF_THE_DIGITS)) * self._norms[-2]:
            yield from self.run(gmres.count + 1)
        if not self._can_grow:
            self._products.block = None

    @property
    def is_symmetric(self) -> bool:
        return self._products.block is not None

    def stop_looking(self) -> None:
        self._products.forget_block()

    def hand_over(self) -> Start:
        """End the cycle, so that CG goes on from its first steps."""
        system, point, products = self._system, self._point, self._products
        block = products.block or []
        origin = Point(self._start.copy(system.vector()), point.f.copy(system.vector()))
        point.catch_up()
        self._gmres.residual(self._space.residual(point))
        steps = {id(step) for step, _ in block}
        mine = [self._start, products.spare, *self._gmres.vectors, *(products.lifted or ())]
        system.give_back([vector for vector in mine if id(vector) not in steps])
        return Start(origin, block, self._gmres.operator_norm)

    @property
    def is_full(self) -> bool:
        return self._gmres.count == self._longest

    @property
    def _sizes(self) -> np.ndarray:
        """Of the products. They shrink while the steps take off the largest eigenvalues."""
        return np.linalg.norm(self._gmres.hessenberg(), axis=0)

    @property
    def _shrinks(self) -> bool:
        sizes = self._sizes
        return bool(sizes[-1] < SHRINKING ** (len(sizes) - 1) * sizes.max())

    @property
    def has_outliers(self) -> bool:
        sizes = self._sizes
        return bool(np.maximum(sizes / sizes[-1], 1).prod() > 1 / calls.scaled(OUTLIERS))

    @property
    def has_large_imaginary_parts(self) -> bool:
        values = np.linalg.eigvals(self._gmres.hessenberg()[:-1])
        return bool(abs(values.imag).max() > LARGE_IMAGINARY * abs(values.real).max())

    @property
    def late_rate(self) -> float:
        """The logarithm of the gain a step, in the later half. The first steps flatter."""
        count = self._gmres.count
        falls = np.log(self._norms[count // 2]) - np.log(self._norms[-1])
        return float(falls) / (count - count // 2)

    def _form(self) -> None:
        gmres, u = self._gmres, self._point.u
        lifted, spare = self._products.lifted, self._products.spare
        if not gmres.count:
            return
        if not self._space.is_right:
            gmres.add_solution(self._start.copy(u), -1.0)
        elif lifted is not None:
            self._start.copy(u).maxpy(np.negative(gmres.weights()), lifted[: gmres.count])
        else:
            spare.set(0)
            gmres.add_solution(spare)
            step = self._space.precondition(spare, self._point.f)
            require_finite(self._system.norm(step))
            u.waxpy(-1, step, self._start)
