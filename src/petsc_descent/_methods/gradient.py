"""Steepest descent and the step rules that vary it, for positive definite A and M."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._linalg.eigenvalues import dominant_eigenvalue
from .._petsc import PETSc, calls
from .._system import Breakdown, Failure, Pair, Point, System, require_finite
from .base import Iterates, Method
from .options import FRACTION, POSITIVE, at_least, one_of, option


def _indefinite_matrix() -> Breakdown:
    advice = "the matrix is not positive definite, which this method needs"
    return Breakdown(Failure.INDEFINITE_MATRIX, advice)


class Line(NamedTuple):
    """The line through `point` along z = M⁻¹r, where r = Ax − b."""

    system: System
    point: Point
    z: PETSc.Vec
    Az: PETSc.Vec
    rz: float

    def curvature(self, *pairs: Pair) -> list[Any]:
        """zᴴAz, checked, and then the products of the pairs: the step's second reduction."""
        zAz, *products = self.system.dots((self.z, self.Az), *pairs)
        require_finite(zAz)
        if zAz.real <= 0:
            raise _indefinite_matrix()
        return [zAz.real, *products]

    def exact_step(self) -> float:
        return self.rz / self.curvature()[0]


#: Gives (α, δ) for the step x ← (1 + δ)x − αz.
StepRule = Callable[[Line], tuple[complex, complex]]


@dataclass(kw_only=True)
class Descent(Method):
    """The loop that all step rules share: one product and one preconditioner application."""

    needs_symmetry: ClassVar[bool] = True

    @abstractmethod
    def step_rule(self, system: System) -> StepRule: ...

    def iterate(self, system: System) -> Iterates:
        point, Az = system.start(in_place=True), system.vector()
        x, r = point.u, point.f
        rule = self.step_rule(system)
        checked_rz = 0.0
        while True:
            z = system.direction(point)
            (rz,) = system.measure(point, (r, z))
            if (yield point):
                system.evaluate(point)
                continue
            _require_descent(rz.real)
            checked_rz = checked_rz or rz.real
            if rz.real > 1e4 * checked_rz:
                _require_positive_curvature_of_iterate(system, point)
                checked_rz = rz.real
            system.multiply(z, Az)
            alpha, delta = rule(Line(system, point, z, Az, rz.real))
            require_finite(alpha, delta)
            # Separate BLAS calls beat PETSc's fused VecAXPBY and VecMAXPY at this length.
            if delta:
                x.scale(1 + delta)
            x.axpy(-alpha, z)
            if delta:
                r.scale(1 + delta)
                r.axpy(delta, system.b)
            r.axpy(-alpha, Az)
            point.recurred, point.z_is_current = True, False


def _require_descent(rz: float) -> None:
    require_finite(rz)
    if rz < 0:
        raise Breakdown(
            Failure.INDEFINITE_PRECONDITIONER,
            "the preconditioner is not positive definite, which this method needs",
        )
    if rz == 0:
        raise Breakdown(Failure.STALLED, "the preconditioned residual gives no direction")


def _require_positive_curvature_of_iterate(system: System, point: Point) -> None:
    """Each step can curve upward while their sum runs off along a direction that does not."""
    xr, xb = system.dots((point.u, point.f), (point.u, system.b))
    if (xr + xb).real < -calls.scaled(1e-6) * abs(xb):
        raise _indefinite_matrix()


def backtrack(first: float, exact: float) -> float:
    """Halve `first` until the energy falls by a quarter of what its slope promises (Armijo)."""
    alpha = first
    while alpha > 1.5 * exact:
        alpha /= 2
    return alpha


@dataclass(kw_only=True)
class SDM(Descent):
    """Steepest descent: x ← x − αM⁻¹(Ax − b).

    Solves: Ax = b (KSP).
    Assumes: A and M symmetric (Hermitian) positive definite.
    Cost per iteration: one product, one preconditioner application, two reductions.
    Work vectors: 3.
    Options: step, alpha.
    Reference: Cauchy (1847); Kantorovich and Akilov (1964).
    """

    step: str = option("exact", one_of("exact", "constant", "backtracking"), "step rule")
    alpha: float | None = option(
        None, POSITIVE, "the constant step, or backtracking's first trial; estimated if unset"
    )

    def step_rule(self, system: System) -> StepRule:
        alpha = self.alpha

        def rule(line: Line) -> tuple[float, float]:
            nonlocal alpha
            exact = line.exact_step()
            if self.step == "exact":
                return exact, 0
            if self.step == "backtracking":
                alpha = alpha or 2 * exact
                return backtrack(alpha, exact), 0
            alpha = alpha or 1.3 / abs(dominant_eigenvalue(system, line.point))
            if self.alpha is None:
                alpha = system.findings["estimated alpha"] = backtrack(alpha, exact)
            return alpha, 0

        return rule


@dataclass(kw_only=True)
class ASDM(Descent):
    """Accelerated steepest descent: the exact step, shortened by the factor 1 − γ.

    Solves: Ax = b (KSP).
    Assumes: A and M symmetric (Hermitian) positive definite.
    Cost per iteration: one product, one preconditioner application, two reductions.
    Work vectors: 3.
    Options: gamma.
    Reference: the accelerated bidirectional paper, equation (31); see docs/methods.md.
    """

    gamma: float = option(0.05, FRACTION, "fraction taken off the exact step")

    def step_rule(self, system: System) -> StepRule:
        return lambda line: ((1 - self.gamma) * line.exact_step(), 0)


@dataclass(kw_only=True)
class RSDM(Descent):
    """Random steepest descent: the exact step times a number drawn from [0, 2).

    Solves: Ax = b (KSP).
    Assumes: A and M symmetric (Hermitian) positive definite.
    Cost per iteration: one product, one preconditioner application, two reductions.
    Work vectors: 3.
    Options: seed.
    Reference: Raydan and Svaiter (2002).
    """

    largest_factor: ClassVar[float] = 2
    seed: int = option(0, at_least(0), "seed of the draws, the same on each rank and in each solve")

    def step_rule(self, system: System) -> StepRule:
        draws = np.random.default_rng(self.seed)
        return lambda line: (draws.uniform(0, self.largest_factor) * line.exact_step(), 0)


@dataclass(kw_only=True)
class RSDM1(RSDM):
    """Random steepest descent: the exact step times a number drawn from [0, 1).

    Solves: Ax = b (KSP).
    Assumes: A and M symmetric (Hermitian) positive definite.
    Cost per iteration: one product, one preconditioner application, two reductions.
    Work vectors: 3.
    Options: seed.
    Reference: the accelerated bidirectional paper, section 3.2; see docs/methods.md.
    """

    largest_factor: ClassVar[float] = 1


@dataclass(kw_only=True)
class BBM(Descent):
    """Barzilai-Borwein: α = ΔrᴴΔx / ΔrᴴM⁻¹Δr from the last step, after one exact step.

    Solves: Ax = b (KSP). The residual does not fall at every step.
    Assumes: A and M symmetric (Hermitian) positive definite.
    Cost per iteration: one product, one preconditioner application, two reductions.
    Work vectors: 4.
    Options: none.
    Reference: Barzilai and Borwein (1988).
    """

    def step_rule(self, system: System) -> StepRule:
        last_Az = system.vector()
        last_Az.set(0)
        last_alpha = last_zAz = 0.0

        def rule(line: Line) -> tuple[float, float]:
            nonlocal last_alpha, last_zAz
            zAz, overlap = line.curvature((last_Az, line.z))
            # Δr = −α Az and M⁻¹Δr = Δz, which saves a second preconditioner application.
            change = last_zAz - overlap.real
            alpha = last_alpha * (last_zAz / change) if change > 0 else line.rz / zAz
            line.Az.copy(last_Az)
            last_alpha, last_zAz = alpha, zAz
            return alpha, 0

        return rule
