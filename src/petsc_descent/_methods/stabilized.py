"""The stabilized gradient method, equation (11) of Dione's slides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .._linalg.eigenvalues import dominant_eigenvalue
from .._petsc import calls
from .._system import Point, System
from .base import Iterates, Method
from .gradient import Line, backtrack
from .options import POSITIVE, one_of, option


@dataclass(kw_only=True)
class Stabilized(Method):
    """The stabilized gradient method: (I + γA)x₊ = (I − αA)x + (α + γ)b.

    Solves: Ax = b (KSP). The KSP's own PC has no part in it, and is set to none. The shifted
    solve is an inner KSP with the prefix `stabilized_`.
    Assumes: I + γA is not singular; the exact and backtracking steps need A positive definite.
    Cost per iteration: one shifted solve, one product (two with a line search).
    Work vectors: 6, and up to 7 more while γ is chosen.
    Options: gamma, step, alpha.
    Reference: Dione, Stabilization of the gradient algorithm for linear systems.
    """

    solves_shifted_systems: ClassVar[bool] = True
    gamma: float | None = option(
        None, POSITIVE, "stabilization; if unset, chosen from the scale of A and the noise level"
    )
    step: str = option("constant", one_of("constant", "exact", "backtracking"), "step rule")
    alpha: float | None = option(
        None, POSITIVE, "the constant step, a factor on the exact one, or backtracking's first; 1"
    )

    @property
    def regularises_on_normal_equations(self) -> bool:
        return self.gamma is None

    def _choose_gamma(self, system: System, start: Point) -> float:
        # With noise, a few steps should reach the discrepancy, lest one step pass far beyond it.
        reach = 0.3 / self.noise_level if self.noise_level else calls.scaled(1e10)
        gamma = max(reach / abs(dominant_eigenvalue(system, start)), 100 * (self.alpha or 0))
        system.findings["chosen gamma"] = gamma
        return gamma

    def iterate(self, system: System) -> Iterates:
        now, new, work = system.start(), system.point(), system.vector()
        system.measure(now)
        yield now
        gamma = self.gamma or self._choose_gamma(system, now)
        # The largest eigenvalues are damped by α/γ, so a chosen γ must not be left below α.
        is_capped = self.gamma is None and self.step == "constant"
        given = self.alpha or (min(1.0, gamma / 100) if is_capped else 1.0)
        while True:
            alpha = given
            if self.step != "constant":
                system.multiply(now.f, work)
                slope = system.dots((now.f, now.f))[0].real
                exact = Line(system, now, now.f, work, slope).exact_step()
                alpha = given * exact if self.step == "exact" else backtrack(given, exact)
            system.solve_shifted(gamma, now.f, work)
            now.u.copy(new.u)
            new.u.axpy(-(alpha + gamma), work)
            system.evaluate(new)
            system.measure(new)
            now, new = new, now
            yield now
