"""Pseudo-time marching, Nesterov's method and ARDM, for linear and nonlinear systems.

Equation numbers are those of Nguyen, Fernandez, Freund and Peraire (2018).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .._petsc import PETSc
from .._system import Point, System
from .base import Iterates, NonlinearMethod
from .options import FLAG, NON_NEGATIVE, POSITIVE, Domain, one_of, option
from .stepsize import StepSize

_DAMPING = Domain(
    "mass, jacobian or a Mat",
    lambda value: value if hasattr(value, "mult") else str(value).lower(),
    lambda value: hasattr(value, "mult") or value in ("mass", "jacobian"),
)


def _step(out: PETSc.Vec, start: PETSc.Vec, alpha: float, direction: PETSc.Vec) -> None:
    # Twice as fast as VecWAXPY, which does not use BLAS.
    start.copy(out)
    out.axpy(-alpha, direction)


@dataclass(kw_only=True)
class Euler(NonlinearMethod):
    """Pseudo-time marching: u ← u − αM⁻¹f(u).

    Solves: Ax = b (KSP) and f(u) = 0 (SNES).
    Assumes: the eigenvalues of M⁻¹J lie on one side of the imaginary axis.
    Cost per iteration: one residual, one preconditioner application, one reduction.
    Work vectors: 7, and up to 9 more while α is estimated.
    Options: alpha.
    Reference: Nguyen, Fernandez, Freund and Peraire (2018), equation (2).
    """

    alpha: float | None = option(None, POSITIVE, "step; estimated if unset")

    def iterate(self, system: System) -> Iterates:
        now, new = system.start(), system.point()
        system.measure(now)
        yield now
        step = StepSize(system, self.alpha, 1.3, now)
        while True:
            _step(new.u, now.u, step.at(now), system.direction(now))
            system.evaluate(new)
            system.measure(new)
            if step.keeps_domain(new.norm):
                step.undoes_growth(new, now)
                now, new = new, now
                yield now


@dataclass(kw_only=True)
class _Restarted(Euler):
    rebuild_pc: bool = option(
        False, FLAG, "rebuild the preconditioner at each restart", only="snes"
    )

    def _restart(self, system: System, at: Point) -> None:
        system.counts["restarts"] += 1
        if self.rebuild_pc:
            system.rebuild_preconditioner(at)


@dataclass(kw_only=True)
class Nesterov(_Restarted):
    """Nesterov's method: v = u + β(u − u₋), u₊ = v − αM⁻¹f(v). The reported iterate is v.

    Solves: Ax = b (KSP) and f(u) = 0 (SNES).
    Assumes: the eigenvalues of M⁻¹J are nearly real, and of one sign.
    Cost per iteration: one residual (two with the function restart), one preconditioner
    application, two reductions.
    Work vectors: 8 (10 with the function restart), and up to 9 more while α is estimated.
    Options: alpha, gamma, restart, rebuild_pc.
    Reference: Nguyen, Fernandez, Freund and Peraire (2018), Algorithm 1.
    """

    gamma: float = option(3.0, POSITIVE, "damping: β = k/(k + γ)")
    restart: str = option(
        "gradient", one_of("gradient", "none", "speed", "function"), "when to drop the momentum"
    )

    def iterate(self, system: System) -> Iterates:
        now, new, velocity = system.start(), system.point(), system.vector()
        system.measure(now)
        yield now
        step = StepSize(system, self.alpha, 1.0, now)
        energy = _Energy(system, now) if self.restart == "function" else None
        k, beta, speed = 0, 0.0, 0.0
        while True:
            alpha, z = step.at(now), system.direction(now)
            _step(new.u, now.u, alpha, z)
            if k == 0:
                velocity.set(0)
            velocity.axpby(-alpha, beta, z)  # u₊ − u

            restart = False
            if self.restart == "gradient":
                restart = alpha * system.dots((now.f, velocity))[0].real > 0
            elif self.restart == "speed":
                last_speed, speed = speed, system.norm(velocity)
                restart = k > 0 and speed < last_speed
            elif energy is not None:
                restart = alpha * energy.change(new.u, velocity) > 0
            k = 0 if restart else k + 1

            beta = step.momentum(k / (k + self.gamma))
            new.u.axpy(beta, velocity)
            system.evaluate(new)
            system.measure(new)
            if not step.keeps_domain(new.norm):
                k = 0
                continue
            if step.undoes_growth(new, now):
                k = 0
                if energy is not None:
                    energy.move_to(new)
            now, new = new, now
            yield now
            if restart:
                self._restart(system, now)


class _Energy:
    """The change in the function c with gradient f, from one iterate to the next.

    It is the program's objective where there is one. Otherwise it is the trapezoidal rule
    on f, which is exact for a symmetric linear system.
    """

    def __init__(self, system: System, start: Point) -> None:
        self._system = system
        self._f, self._last_f = system.vector(), system.vector()
        self.move_to(start)

    def move_to(self, point: Point) -> None:
        self._value = self._system.objective(point.u)
        point.f.copy(self._f)

    def change(self, u: PETSc.Vec, step: PETSc.Vec) -> float:
        last_value, self._value = self._value, self._system.objective(u)
        if self._value is not None and last_value is not None:
            return self._value - last_value
        self._f, self._last_f = self._last_f, self._f
        self._system.residual(u, self._f)
        return sum(self._system.dots((self._f, step), (self._last_f, step))).real / 2


@dataclass(kw_only=True)
class ARDM(_Restarted):
    """The accelerated residual descent method: ũ = u − αM⁻¹f(u), v = ũ + β(ũ − u₋),
    u₊ = v − αM⁻¹f(v). A step that raises ‖f‖ is undone, and the momentum dropped.

    Solves: Ax = b (KSP) and f(u) = 0 (SNES).
    Assumes: the eigenvalues of M⁻¹J lie on one side of the imaginary axis.
    Cost per iteration: two residuals, two preconditioner applications, one reduction.
    Work vectors: 8, and up to 9 more while α is estimated.
    Options: alpha, beta, gamma, restart, rebuild_pc, damping.
    Reference: Nguyen, Fernandez, Freund and Peraire (2018), Algorithms 2 and 3.
    """

    beta: str = option(
        "adaptive", one_of("adaptive", "nesterov"), "momentum: ‖f‖/‖f₋‖, or 1 − γ/(k + 3)"
    )
    gamma: float = option(3.0, NON_NEGATIVE, "damping of beta nesterov")
    restart: str = option("residual", one_of("residual", "none"), "when to drop the momentum")

    damping: Any = option(
        "mass", _DAMPING, "the operator C of equation (41): M, or M + αJ, or in Python any Mat"
    )

    def _damp(
        self, system: System, now: Point, last: Point, last_u: PETSc.Vec, alpha: float
    ) -> PETSc.Vec:
        """(M⁻¹C − I)(u − u₋). It overwrites the residual of `last`, which is no longer needed."""
        if isinstance(self.damping, str):
            change = system.direction(last).copy(last.f)
            change.axpby(alpha, -alpha, system.direction(now))
            return change
        if system.nonlinear_preconditioner:
            raise ValueError("a damping matrix needs a linear preconditioner")
        with system.scratch("DescentDamping"):
            velocity, force = system.vector(), system.vector()
            _step(velocity, now.u, 1, last_u)
            self.damping.mult(velocity, force)
            if system.preconditioned:
                system.precondition(force, last.f, now.u)
            else:
                force.copy(last.f)
            last.f.axpy(-1, velocity)
        return last.f

    def iterate(self, system: System) -> Iterates:
        now, new, last_u = system.start(), system.point(), system.vector()
        size = last_size = _residual_norm(system, now)
        yield now
        step = StepSize(system, self.alpha, 1.3, now)
        k = 0
        while True:
            alpha = step.at(now)
            _step(new.u, now.u, alpha, system.direction(now))
            if k > 0:
                beta = size / last_size if self.beta == "adaptive" else 1 - self.gamma / (k + 3)
                beta = step.momentum(beta)
                new.u.axpby(-beta, 1 + beta, last_u)
                if not (isinstance(self.damping, str) and self.damping == "mass"):
                    new.u.axpy(beta - 1, self._damp(system, now, new, last_u, alpha))
            system.evaluate(new)
            new_size = math.inf
            if system.linear or system.norm(new.f) < math.inf:
                if k == 0 and step.undoes_reversal(now, new):
                    continue
                new.u.axpy(-alpha, system.direction(new))
                system.evaluate(new)
                new_size = _residual_norm(system, new)
            if not step.keeps_domain(new_size):
                k = 0
                continue

            rejected = self.restart == "residual" and new_size > size
            if rejected and k == 0:
                # The printed algorithm would repeat this step for ever.
                rejected = _is_unstable(system, now, new, alpha, scratch=last_u)
                if rejected:
                    step.back_off()
            if rejected:
                yield now
                self._restart(system, now)
                step.review(now)
                k = 0
            else:
                now, new, last_size, size = new, now, size, new_size
                new.u, last_u = last_u, new.u
                k = k + 1 if last_size > 0 else 0
                if step.undoes_growth(now, new):
                    size, k = _residual_norm(system, now), 0
                yield now


def _residual_norm(system: System, point: Point) -> float:
    """Measure the point, and return ‖f‖ whichever norm the solver reports."""
    square = system.measure(point, (point.f, point.f))[0].real
    return math.sqrt(square) if square == square else math.inf


def _is_unstable(system: System, now: Point, new: Point, alpha: float, scratch: PETSc.Vec) -> bool:
    """Whether α is to blame for a rise in ‖f‖ over a step without momentum.

    With a preconditioner, or far from symmetry, ‖f‖ can rise at first however short the
    step is. Such a step moves along directions where αM⁻¹J is small, and is harmless.
    """
    _step(scratch, system.direction(new), 1, system.direction(now))
    change = system.norm(scratch)
    return not change < system.norm(system.direction(now))
