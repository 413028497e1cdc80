"""GMRES: the best member of (36), for as long as every past iterate fits in the window."""

from __future__ import annotations

import math

import numpy as np

from .._petsc import PETSc, calls
from .._system import Pair, Point, System, require_finite
from .space import Phase, Space

#: aᴴTb and (Ta)ᴴb may differ by this share of their bound, by rounding in a symmetric T.
ASYMMETRY = 1e-8
#: Two steps show symmetry. The third shows outliers, even if the residual had little of them.
OPENING_STEPS = 3
#: A spectrum with no gap at its top shrinks the products by less than this in a step.
SHRINKING = 0.8
#: Outliers whose sizes over the rest multiply to the inverse of this make CG take half as many
#: steps again. A gap of 1.5 between neighbours shows that within this many steps.
OUTLIERS, LONGEST_OPENING = 1e-6, 10
#: A step on a pivot this far below the operator's norm would cost the residual half its digits.
VANISHING_PIVOT = 1e-8
#: A new vector that leaves less than this outside the basis is orthogonalised again.
CANCELLATION = 0.1
#: Ritz values whose imaginary parts reach this share of the real ones.
TALL = 0.5


def _is_hermitian(system: System, first: Pair, second: Pair) -> bool:
    """Of an operator T, from (a, Ta) and (b, Tb)."""
    (a, ta), (b, tb) = first, second
    one, other, *squares = system.dots((a, tb), (ta, b), (a, a), (tb, tb), (ta, ta), (b, b))
    sizes = np.sqrt(np.abs(squares))
    scale = sizes[0] * sizes[1] + sizes[2] * sizes[3]
    return bool(abs(one - other) <= calls.scaled(ASYMMETRY) * scale)


class LongRecurrence:
    """One cycle. The iterate is formed only when somebody asks for it."""

    def __init__(self, space: Space, point: Point, vectors: int, is_flexible: bool) -> None:
        system = space.system
        self._space, self._system, self._point = space, system, point
        self._longest = vectors // 2 if is_flexible else vectors
        self._free: list[PETSc.Vec] = []
        self.start, self._spare = point.u.copy(system.vector()), system.vector()
        self._basis = [space.residual(point).copy(system.vector())]
        self._basis[0].scale(1 / point.norm)
        # M⁻¹ of the basis, kept while there is room: it saves an application, and M may vary.
        self._lifted: list[PETSc.Vec] | None = [] if space.is_right else None
        self._room = vectors
        self._triangle = np.zeros((vectors, vectors), PETSc.ScalarType)
        # The last row of Qᴴ gives the residual, and the others the triangle.
        self._rotations = np.eye(vectors + 1, dtype=PETSc.ScalarType)
        self._first_norm, self.count, self._can_grow = point.norm, 0, True
        self._norms = [point.norm]
        self._hessenberg = np.zeros((vectors + 1, vectors), PETSc.ScalarType)
        #: The first steps with their products, while A and M look symmetric.
        self.opening: list[Pair] | None = None

    def open(self) -> Phase:
        """The first steps, which also show whether A and M are symmetric, at no further product."""
        self.opening = []
        yield from self.run(OPENING_STEPS)
        longest = min(LONGEST_OPENING, self._room // 3)
        while self._can_grow and self.count < longest and self._shrinks and not self.has_outliers:
            yield from self.run(self.count + 1)
        # Where GMRES stands still, CG has no iterate to go on from.
        if self._norms[-1] > (1 - calls.scaled(VANISHING_PIVOT)) * self._norms[-2:][0]:
            yield from self.run(self.count + 1)
        if not self._can_grow:
            self.opening = None

    def close_opening(self) -> None:
        self._system.give_back([product for _, product in self.opening or ()])
        self.opening = None

    def run(self, most: float = math.inf) -> Phase:
        while self._can_grow and self.count < min(most, self._longest):
            self._can_grow = self._step()
            self._point.form = self._form
            yield

    @property
    def is_full(self) -> bool:
        return self.count == self._longest

    @property
    def operator_norm(self) -> float:
        """Of the preconditioned operator, from below."""
        return float(abs(self._hessenberg).max())

    @property
    def _negligible(self) -> float:
        return len(self._basis) * calls.epsilon() * self.operator_norm

    @property
    def _sizes(self) -> np.ndarray:
        """Of the products. They shrink while the steps take off the largest eigenvalues."""
        return np.linalg.norm(self._hessenberg[:, : self.count], axis=0)

    @property
    def _shrinks(self) -> bool:
        return bool(self._sizes[-1] < SHRINKING ** (self.count - 1) * self._sizes.max())

    @property
    def has_outliers(self) -> bool:
        sizes = self._sizes
        return bool(np.maximum(sizes / sizes[-1], 1).prod() > 1 / calls.scaled(OUTLIERS))

    @property
    def has_tall_spectrum(self) -> bool:
        values = np.linalg.eigvals(self._hessenberg[: self.count, : self.count])
        return bool(abs(values.imag).max() > TALL * abs(values.real).max())

    @property
    def late_rate(self) -> float:
        """The logarithm of the gain a step, in the later half. The first steps flatter."""
        half = self.count // 2
        falls = np.log(self._norms[half]) - np.log(self._norms[-1])
        return float(falls) / (self.count - half) if self.count else 0.0

    def residual(self, out: PETSc.Vec) -> None:
        row = self._rotations[self.count, : self.count + 1]
        out.set(0)
        out.maxpy(self._first_norm * row[0] * row.conj(), self._basis)

    def give_back(self) -> None:
        """All but the vectors of the opening."""
        steps = {id(step) for step, _ in self.opening or ()}
        mine = [self.start, self._spare, *self._basis, *(self._lifted or ())]
        self._system.give_back([vector for vector in mine if id(vector) not in steps])

    def _vector(self) -> PETSc.Vec:
        return self._free.pop() if self._free else self._system.vector()

    def _step(self) -> bool:
        space, k = self._space, self.count
        if self._lifted is not None and 2 * (k + 1) > self._room:
            self._free, self._lifted = self._lifted, None
        if self._lifted is None:
            step = space.lift(self._basis[k], self._spare)
        else:
            self._lifted.append(step := space.lift(self._basis[k], self._vector()))
        space.image(step, new := self._vector(), self._spare)
        if self.opening is not None:
            self._look_for_symmetry(self.opening, step, new)
        column, length = self._orthogonalise(new)
        self._rotate(column, length)
        self._basis.append(new)
        has_grown = self.count > k and length > self._negligible
        if has_grown:
            new.scale(1 / length)
        return has_grown

    def _look_for_symmetry(self, opening: list[Pair], step: PETSc.Vec, image: PETSc.Vec) -> None:
        space, system, point = self._space, self._system, self._point
        product = (self._spare if space.is_left else image).copy(system.vector())
        opening.append((step, product))
        tests = [opening] if self.count == 1 else []
        if space.is_left and not self.count:
            tests.append([(point.f, space.residual(point)), (product, image)])
        if space.is_right and self.count == 1:
            tests.append([(v, z) for v, (z, _) in zip(self._basis, opening, strict=True)])
        if not all(_is_hermitian(system, *pairs) for pairs in tests):
            self.close_opening()

    def _orthogonalise(self, new: PETSc.Vec) -> tuple[np.ndarray, float]:
        system, basis = self._system, self._basis
        column = system.multi_dot(new, basis)
        require_finite(size := float(abs(column).max()))
        new.maxpy(-column, basis)
        if (length := system.norm(new)) < CANCELLATION * size:
            new.maxpy(-(rest := system.multi_dot(new, basis)), basis)
            column, length = column + rest, system.norm(new)
        require_finite(length)
        return column, length

    def _rotate(self, column: np.ndarray, length: float) -> None:
        k, rotations = self.count, self._rotations
        self._hessenberg[: k + 1, k], self._hessenberg[k + 1, k] = column, length
        column = rotations[: k + 1, : k + 1] @ column
        pivot = math.hypot(abs(column[k]), length)
        if pivot <= self._negligible:  # a singular operator: nothing to add
            return
        cosine, sine = column[k] / pivot, length / pivot
        rotations[k : k + 2] = [[cosine.conjugate(), sine], [-sine, cosine]] @ rotations[k : k + 2]
        column[k] = pivot
        self._triangle[: k + 1, k] = column
        self._point.norm = self._first_norm * abs(rotations[k + 1, 0])
        self._norms.append(self._point.norm)
        self.count += 1

    def _form(self) -> None:
        k, u = self.count, self._point.u
        if not k:
            return
        weights = np.linalg.solve(
            self._triangle[:k, :k], -self._first_norm * self._rotations[:k, 0]
        )
        if self._lifted is None and self._space.is_right:
            self._spare.set(0)
            self._spare.maxpy(weights, self._basis[:k])
            step = self._space.precondition(self._spare, self._point.f)
            require_finite(self._system.norm(step))
            u.waxpy(1, step, self.start)
        else:
            self.start.copy(u)
            u.maxpy(weights, (self._lifted or self._basis)[:k])
