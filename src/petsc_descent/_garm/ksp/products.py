"""The products of a GMRES cycle under a KSP, and whether they show symmetry."""

from __future__ import annotations

from ..._linalg.space import Space
from ..._linalg.symmetry import is_hermitian
from ..._petsc import PETSc
from ..._system import Pair, Point


class Products:
    """The operator and the vectors that `GMRES` is given.

    It refers neither to that `GMRES` nor to its owner, since a cycle of references would keep the
    program's KSP alive until the garbage collector runs.
    """

    def __init__(self, space: Space, point: Point) -> None:
        self._space, self._system, self._point = space, space.system, point
        self._free: list[PETSc.Vec] = []
        self._arguments: list[PETSc.Vec] = []
        self.spare = space.system.vector()
        #: M⁻¹ of the basis, kept while there is room: it saves an application, and M may vary.
        self.lifted: list[PETSc.Vec] | None = [] if space.is_right else None
        #: The first steps with their products, while A and M look symmetric.
        self.block: list[Pair] | None = None

    def vector(self) -> PETSc.Vec:
        return self._free.pop() if self._free else self._system.vector()

    def multiply(self, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        if self.lifted is None:
            step = self._space.lift(vector, self.spare)
        else:
            self.lifted.append(step := self._space.lift(vector, self.vector()))
        self._space.image(step, out, self.spare)
        if self.block is not None:
            self._arguments.append(vector)
            self._test_symmetry(self.block, step, out)

    def forget_lifted(self) -> None:
        """The basis gets their vectors."""
        if self.lifted is not None:
            self._free, self.lifted = self.lifted, None

    def forget_block(self) -> None:
        self._system.give_back([product for _, product in self.block or ()])
        self.block = None

    def _test_symmetry(self, block: list[Pair], step: PETSc.Vec, image: PETSc.Vec) -> None:
        space, system, point = self._space, self._system, self._point
        product = (self.spare if space.is_left else image).copy(system.vector())
        block.append((step, product))
        tests = [block] if len(block) == 2 else []
        if space.is_left and len(block) == 1:
            tests.append([(point.f, space.residual(point)), (product, image)])
        if space.is_right and len(block) == 2:
            tests.append([(v, z) for v, (z, _) in zip(self._arguments, block, strict=True)])
        if not all(is_hermitian(system, *pairs) for pairs in tests):
            self.forget_block()
