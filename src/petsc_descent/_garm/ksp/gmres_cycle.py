"""A cycle of GMRES under a KSP, and what it shows of the operator."""

from __future__ import annotations

import math

import numpy as np

from ..._linalg.cg import Start
from ..._linalg.gmres import GMRES
from ..._linalg.space import Phase, Space
from ..._linalg.symmetry import HALF_THE_DIGITS, is_hermitian
from ..._petsc import PETSc, calls
from ..._system import Pair, Point, require_finite

#: Two steps show symmetry. The third shows outliers, even if the residual had little of them.
FIRST_STEPS = 3
#: A spectrum with no gap at its top shrinks the products by less than this in a step.
SHRINKING = 0.8
#: Outliers whose sizes over the rest multiply to the inverse of this make CG take half as many
#: steps again. A gap of 1.5 between neighbours shows that within this many steps.
OUTLIERS, MOST_FIRST_STEPS = 1e-6, 10
#: Imaginary parts of Ritz values are large from this share of the real ones.
LARGE_IMAGINARY = 0.5


class GMRESCycle:
    """It keeps the point's norm up to date, and forms the iterate only when somebody asks."""

    def __init__(self, space: Space, point: Point, vectors: int, is_flexible: bool) -> None:
        system = space.system
        self._space, self._system, self._point = space, system, point
        self._room, self._longest = vectors, vectors // 2 if is_flexible else vectors
        self._free: list[PETSc.Vec] = []
        self._start, self._spare = point.u.copy(system.vector()), system.vector()
        self._gmres = GMRES(self._multiply, space.residual(point), point.norm, self._vector)
        # M⁻¹ of the basis, kept while there is room: it saves an application, and M may vary.
        self._lifted: list[PETSc.Vec] | None = [] if space.is_right else None
        self._norms, self._can_grow = [point.norm], True
        #: The first steps with their products, while A and M look symmetric.
        self._block: list[Pair] | None = None

    def run(self, most: float = math.inf) -> Phase:
        gmres, point = self._gmres, self._point
        while self._can_grow and (count := gmres.count) < min(most, self._longest):
            if self._lifted is not None and 2 * (count + 1) > self._room:
                self._free, self._lifted = self._lifted, None
            self._can_grow = gmres.step()
            self._norms.append(gmres.norm)
            point.norm, point.form = gmres.norm, self._form
            yield

    def look_for_symmetry(self) -> Phase:
        """The first steps, which show whether A and M are symmetric at no further product."""
        self._block, gmres = [], self._gmres
        yield from self.run(FIRST_STEPS)
        longest = min(MOST_FIRST_STEPS, self._room // 3)
        while self._can_grow and gmres.count < longest and self._shrinks and not self.has_outliers:
            yield from self.run(gmres.count + 1)
        # Where GMRES stands still, CG has no iterate to go on from.
        if self._norms[-1] > (1 - calls.scaled(HALF_THE_DIGITS)) * self._norms[-2]:
            yield from self.run(gmres.count + 1)
        if not self._can_grow:
            self._block = None

    @property
    def is_symmetric(self) -> bool:
        return self._block is not None

    def stop_looking(self) -> None:
        self._system.give_back([product for _, product in self._block or ()])
        self._block = None

    def hand_over(self) -> Start:
        """End the cycle, so that CG goes on from its first steps."""
        system, point, block = self._system, self._point, self._block or []
        origin = Point(self._start.copy(system.vector()), point.f.copy(system.vector()))
        point.catch_up()
        self._gmres.residual(self._space.residual(point))
        steps = {id(step) for step, _ in block}
        mine = [self._start, self._spare, *self._gmres.vectors, *(self._lifted or ())]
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

    def _vector(self) -> PETSc.Vec:
        return self._free.pop() if self._free else self._system.vector()

    def _multiply(self, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._lifted is None:
            step = self._space.lift(vector, self._spare)
        else:
            self._lifted.append(step := self._space.lift(vector, self._vector()))
        self._space.image(step, out, self._spare)
        if self._block is not None:
            self._test_symmetry(self._block, step, out)

    def _test_symmetry(self, block: list[Pair], step: PETSc.Vec, image: PETSc.Vec) -> None:
        space, system, point = self._space, self._system, self._point
        product = (self._spare if space.is_left else image).copy(system.vector())
        block.append((step, product))
        tests = [block] if len(block) == 2 else []
        if space.is_left and len(block) == 1:
            tests.append([(point.f, space.residual(point)), (product, image)])
        if space.is_right and len(block) == 2:
            tests.append([(v, z) for v, (z, _) in zip(self._gmres.basis, block, strict=True)])
        if not all(is_hermitian(system, *pairs) for pairs in tests):
            self.stop_looking()

    def _form(self) -> None:
        gmres, u = self._gmres, self._point.u
        if not gmres.count:
            return
        if not self._space.is_right:
            gmres.add_solution(self._start.copy(u), -1.0)
        elif self._lifted is not None:
            self._start.copy(u).maxpy(np.negative(gmres.weights()), self._lifted[: gmres.count])
        else:
            self._spare.set(0)
            gmres.add_solution(self._spare)
            step = self._space.precondition(self._spare, self._point.f)
            require_finite(self._system.norm(step))
            u.waxpy(-1, step, self._start)
