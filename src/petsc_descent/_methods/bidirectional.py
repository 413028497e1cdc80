"""Descent over the plane of the iterate and its gradient."""

from __future__ import annotations

from dataclasses import dataclass

from .._petsc import calls
from .._system import System
from .gradient import Descent, Line, StepRule
from .options import FRACTION, option

_ROUNDING_UNITS = 8


def _plane_step(line: Line, gamma: float) -> tuple[complex, complex]:
    """Equation (43), solved for δ = β − 1 so that nothing cancels near the solution."""
    x, r, b = line.point.u, line.point.f, line.system.b
    zAz, xAz, xr, xb = line.curvature((x, line.Az), (x, r), (x, b))
    xAx = (xr + xb).real
    if xAx > _ROUNDING_UNITS * calls.epsilon() * abs(xb):
        along_x = xAz / xAx
        curvature_across_x = zAz - (along_x.conjugate() * xAz).real
        if curvature_across_x > _ROUNDING_UNITS * calls.epsilon() * zAz:
            alpha = (1 - gamma) * (line.rz - along_x.conjugate() * xr) / curvature_across_x
            return alpha, alpha * along_x - xr / xAx
    # x is zero or parallel to z: the plane is a line.
    return (1 - gamma) * line.rz / zAz, 0


@dataclass(kw_only=True)
class TwoDM(Descent):
    """The bidirectional method (2DM): x ← βx − αM⁻¹(Ax − b), with the best α and β.

    Solves: Ax = b (KSP).
    Assumes: A and M symmetric (Hermitian) positive definite.
    Cost per iteration: one product, one preconditioner application, two reductions.
    Work vectors: 3.
    Options: none.
    Reference: the accelerated bidirectional paper, equation (39); see docs/methods.md.
    """

    def step_rule(self, system: System) -> StepRule:
        return lambda line: _plane_step(line, 0)


@dataclass(kw_only=True)
class A2DM(Descent):
    """The accelerated bidirectional method: 2DM's α times 1 − γ, and the best β for it.

    Solves: Ax = b (KSP).
    Assumes: A and M symmetric (Hermitian) positive definite.
    Cost per iteration: one product, one preconditioner application, two reductions.
    Work vectors: 3.
    Options: gamma.
    Reference: the accelerated bidirectional paper, equation (43); see docs/methods.md.
    """

    gamma: float = option(0.15, FRACTION, "fraction taken off the best α")

    def step_rule(self, system: System) -> StepRule:
        return lambda line: _plane_step(line, self.gamma)
