"""A KSP's operator and preconditioner, as a `System`."""

from __future__ import annotations

import math

import numpy as np

from .._petsc import PETSc
from .._system import Breakdown, Failure, Pair, Point, System, Workspace
from .shifted import ShiftedSolver


class LinearSystem(System):
    linear = True

    def __init__(
        self,
        ksp: PETSc.KSP,
        b: PETSc.Vec,
        x: PETSc.Vec,
        transpose: bool,
        workspace: Workspace,
        shifted: ShiftedSolver,
    ) -> None:
        super().__init__(x, workspace)
        matrix, pc = ksp.getOperators()[0], ksp.getPC()
        self.b = b
        self._ksp, self._shifted, self._transpose = ksp, shifted, transpose
        self._multiply = matrix.multTranspose if transpose else matrix.mult
        self._apply_pc = pc.applyTranspose if transpose else pc.apply
        self._null_space = matrix.getTransposeNullSpace() if transpose else matrix.getNullSpace()
        self._norm_type = ksp.getNormType()
        self._guess_is_zero = not ksp.getInitialGuessNonzero()
        self.preconditioned = pc.getType() != "none" or bool(self._null_space)
        self.monitored = self._norm_type != PETSc.KSP.NormType.NONE
        self.tests_preconditioned_norm = self._norm_type == PETSc.KSP.NormType.PRECONDITIONED
        self.tests_natural_norm = self._norm_type == PETSc.KSP.NormType.NATURAL
        #: The method solves for x/unit, with the right-hand side b/unit.
        self.unit = 1.0

    def start(self, in_place: bool = False) -> Point:
        point = Point(self._x if in_place else self.vector(), self.vector())
        self._x.copy(point.u)
        if self._guess_is_zero:
            self.b.copy(point.f)
            point.f.scale(-1)
        else:
            self.evaluate(point)
        if self.monitored:
            self._rescale(point)
        return point

    def _rescale(self, point: Point) -> None:
        """Keep products such as rᴴAr in range. A power of two changes no digit of the iterates."""
        largest = point.f.norm(PETSc.NormType.INFINITY)
        # Fourth powers of what lies within this range are far from overflow.
        exponent, widest = math.frexp(largest)[1], np.finfo(PETSc.RealType).maxexp - 24
        if abs(exponent) > widest / 15:
            self.unit = 2.0 ** max(-widest, min(widest, exponent))
            self.b = self.b.copy(self.vector())
            if point.u is self._x:
                point.u = self._x.copy(self.vector())
            for vector in (self.b, point.u, point.f):
                vector.scale(1 / self.unit)

    def publish(self, point: Point) -> None:
        """Put the iterate in the caller's x."""
        point.catch_up()
        point.u.copy(self._x)
        if self.unit != 1:
            self._x.scale(self.unit)

    def misfit(self, point: Point) -> float:
        """‖Ax − b‖ of the published point, in the caller's own system."""
        return self.unit * self.norm(point.f)

    def multiply(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self.counts["matrix products"] += 1
        self._multiply(v, out)

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self.multiply(u, out)
        out.axpy(-1, self.b)

    def precondition(self, f: PETSc.Vec, out: PETSc.Vec, at: PETSc.Vec) -> None:
        self._apply_pc(f, out)
        if self._null_space:
            self._null_space.remove(out)

    def solve_shifted(self, gamma: float, f: PETSc.Vec, out: PETSc.Vec) -> None:
        self.counts["inner set-ups"] += self._shifted.prepare(self._ksp, gamma, f, self.normal)
        reason = self._shifted.solve(self.multiply, f, out, self._transpose and not self.normal)
        if self.on_any_rank(reason < 0) or self.norm(out) == math.inf:
            is_nan = self.on_any_rank(reason == PETSc.KSP.ConvergedReason.DIVERGED_NANORINF)
            self._shifted.destroy()  # a failed factorisation would stay failed
            raise Breakdown(
                Failure.NOT_FINITE if is_nan else Failure.INNER_SOLVER,
                "the solve with I + γA failed: it may be singular, so try another gamma",
            )
        if self._null_space:
            self._null_space.remove(out)

    def _norm_pair(self, point: Point) -> Pair:
        if self._norm_type == PETSc.KSP.NormType.UNPRECONDITIONED:
            return point.f, point.f
        z = self.direction(point)
        return point.f if self._norm_type == PETSc.KSP.NormType.NATURAL else z, z


class NormalSystem(LinearSystem):
    """AᴴAx = Aᴴb, by two products. A may be rectangular."""

    normal = True

    def start(self, in_place: bool = False) -> Point:
        matrix = self._ksp.getOperators()[0]
        self._multiply_back = matrix.mult if self._transpose else matrix.multTranspose
        self._data = self.b
        for name in ("image", "misfit"):
            if name not in self.learnt:
                self.learnt[name] = self._data.duplicate()
        self._image, self._misfit = self.learnt["image"], self.learnt["misfit"]
        self.b = self.vector()
        self.backward(self._data.copy(self._misfit), self.b)
        self._misfit.scale(-1)
        point = super().start(in_place)
        self._misfit.scale(1 / self.unit)
        return point

    def range_vectors(self) -> Pair:
        return self._image, self._misfit

    def forward(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        super().multiply(v, out)

    def backward(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self.counts["matrix products"] += 1
        v.conjugate()
        self._multiply_back(v, out)
        v.conjugate()
        out.conjugate()

    def multiply(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self.forward(v, self._image)
        self.backward(self._image, out)

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self.forward(u, self._misfit)
        self._misfit.axpy(-1 / self.unit, self._data)
        self.backward(self._misfit, out)

    def misfit(self, point: Point) -> float:
        self.forward(self._x, self._image)
        self._image.axpy(-1, self._data)
        return self.norm(self._image)
