"""IDR(s) of Sonneveld and van Gijzen, in its biorthogonal form, with smoothing.

It needs no restarts, and takes few more products than GMRES would with every vector kept.
"""

from __future__ import annotations

import math

import numpy as np

from .._petsc import PETSc, calls
from .._system import Breakdown, Failure, Point, require_finite
from .eigenvalues import fill_with_noise
from .smoothing import Smoothing
from .space import Phase, Space
from .symmetry import HALF_THE_DIGITS

#: The relaxation is as long as if the residual and its image had this cosine (Sleijpen and van
#: der Vorst), since a shorter one leaves the next steps to rounding.
LEAST_COSINE = 0.7


class IDR:
    def __init__(self, space: Space, point: Point, count: int) -> None:
        self._space, self._system = space, (system := space.system)
        self._point, self._smoothing = point, Smoothing(space, point)
        self._u = point.u.copy(system.vector())
        self._residual = space.residual(point).copy(system.vector())
        self._work, self._spare = system.vector(), system.vector()
        self._shadows, self._steps, self._images = (
            [system.vector() for _ in range(count)] for _ in range(3)
        )
        for seed, shadow in enumerate(self._shadows):
            fill_with_noise(shadow, seed)
        for vector in self._steps + self._images:
            vector.set(0)
        self._triangle = np.eye(count, dtype=PETSc.ScalarType)  # shadowsᴴ images
        self._relaxation: complex = 1.0
        self._first_size = 0.0

    def run(self) -> Phase:
        # A higher spike would leave too few digits to gain, as on the matrix olm1000.
        highest = self._point.norm / calls.scaled(HALF_THE_DIGITS)
        while self._relaxation and self._smoothing.rough_norm < highest:
            overlaps = self._system.multi_dot(self._residual, self._shadows)
            for k in range(len(overlaps)):
                if not self._step(k, overlaps):
                    return
                yield
            self._relax()
            yield
            self._refuse_runaway()

    def _refuse_runaway(self) -> None:
        size = self._system.norm(self._u)
        self._first_size = self._first_size or size
        if size * calls.epsilon() > self._first_size:
            raise Breakdown(Failure.STALLED, "x grows without bound: the matrix looks singular")

    def _step(self, k: int, overlaps: np.ndarray) -> bool:
        """Make the residual orthogonal to one more shadow. False at a breakdown."""
        space, steps, images, triangle = self._space, self._steps, self._images, self._triangle
        weights = np.linalg.solve(triangle[k:, k:], overlaps[k:])
        self._residual.copy(self._work).maxpy(-weights, images[k:])
        steps[k].axpby(self._relaxation, weights[0], space.lift(self._work, self._spare))
        if len(weights) > 1:
            steps[k].maxpy(weights[1:], steps[k + 1 :])
        space.image(steps[k], images[k], self._spare)
        column = self._system.multi_dot(images[k], self._shadows)
        require_finite(size := float(abs(column).max()))
        if k:
            earlier = np.linalg.solve(triangle[:k, :k], column[:k])
            images[k].maxpy(-earlier, images[:k])
            steps[k].maxpy(-earlier, steps[:k])
            column -= triangle[:, :k] @ earlier
        if not abs(column[k]) > calls.epsilon() * size:
            return False
        triangle[k:, k] = column[k:]
        length = overlaps[k] / column[k]
        overlaps[k:] -= length * column[k:]
        self._move(length, steps[k], images[k])
        return True

    def _relax(self) -> None:
        """The least residual, unless that step is so short that the next ones lose their digits."""
        step, image = self._space.lift(self._residual, self._spare), self._work
        self._space.image(step, image, self._spare)
        square, overlap = self._system.dots((image, image), (image, self._residual))
        require_finite(square)
        if not (length := math.sqrt(square.real)):
            self._relaxation = 0
            return
        shortest = LEAST_COSINE * self._smoothing.rough_norm / length
        sign = overlap / abs(overlap) if overlap else 1
        self._relaxation = sign * max(abs(overlap) / square.real, shortest)
        self._move(self._relaxation, step, image)

    def _move(self, length: complex, step: PETSc.Vec, image: PETSc.Vec) -> None:
        self._u.axpy(-length, step)
        self._residual.axpy(-length, image)
        self._smoothing.follow(self._u, self._residual)
