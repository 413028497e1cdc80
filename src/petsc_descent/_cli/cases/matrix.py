"""A linear system that is given as a matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._linalg.eigenvalues import fill_with_noise
from ..._petsc import PETSc
from ..plots import Recovery
from .base import Case, gathered


@dataclass
class MatrixCase(Case):
    title: str
    matrix: PETSc.Mat
    rhs: PETSc.Vec
    start: PETSc.Vec
    solution: PETSc.Vec | None
    tolerances: tuple[float, float]
    pc: str | None = None
    noise_level: float = 0.0
    #: Of the signal or image, where the problem is to recover one from data.
    signal_shape: tuple[int, ...] | None = None
    insists_on_symmetry: bool = False
    linear = True

    def default_options(self, method: str) -> dict[str, object]:
        # PETSc's limit on growth would stop the methods whose residual is meant to spike.
        options: dict[str, object] = {"ksp_divtol": 1e30}
        if method == "lsqr" and self.noise_level:
            # Its own test also looks at Aᵀr, and would stop before the discrepancy principle.
            options["ksp_convergence_test"] = "default"
        return options | ({"pc_type": self.pc} if self.pc else {})

    def initial_guess(self) -> PETSc.Vec:
        return self.start.copy()

    def system(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        return self.matrix, self.rhs

    def _residual(self, _: object, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self.matrix.mult(x, out)
        out.axpy(-1, self.rhs)

    def snes(self) -> PETSc.SNES:
        if not self.is_square():
            raise ValueError(f"a SNES needs a square matrix, unlike {self.title}")
        snes = PETSc.SNES().create(self.matrix.getComm())
        snes.setFunction(self._residual, self.rhs.duplicate())
        snes.setJacobian(lambda _, x, operator, matrix: operator.assemble(), self.matrix)
        return snes

    def residual_norm(self, x: PETSc.Vec) -> float:
        residual = self.rhs.duplicate()
        self._residual(None, x, residual)
        return residual.norm()

    def error(self, x: PETSc.Vec) -> float | None:
        if self.solution is None:
            return None
        return (x - self.solution).norm() / (self.solution.norm() or 1)

    def picture(self, x: PETSc.Vec) -> Any:
        if self.signal_shape is None or self.solution is None:
            return gathered(x)
        parts = [gathered(vector) for vector in (self.solution, self.rhs, x)]
        if parts[0] is None:
            return None
        return Recovery(*(part.reshape(self.signal_shape) for part in parts))

    def is_square(self) -> bool:
        return self.rhs.getSize() == self.start.getSize()

    def is_symmetric(self) -> bool:
        """By comparing Av with Aᴴv, which works for every matrix type and rank count."""
        if not self.is_square():
            return False
        v, forward, backward = (self.start.duplicate() for _ in range(3))
        fill_with_noise(v)
        self.matrix.mult(v, forward)
        self.matrix.multHermitian(v, backward)
        size = forward.norm()
        backward.axpy(-1, forward)
        return backward.norm() <= 1e-10 * size
