"""What to look for after a failure, and which are worth a Jacobian and a few residuals more."""

from __future__ import annotations

from ..._petsc import PETSc, calls
from ..._system import Failure
from ..nonlinear_system import DOMAIN_REASON, NOT_FINITE_REASON, NonlinearSystem
from . import words

#: A program with a lower limit on iterations may mean each solve to end there.
_DELIBERATE_LIMIT = 20
#: More than any examination takes, apart from its Jacobian.
_RESIDUALS = 25
#: After so many failures of one SNES, only the 8th, the 16th and so on are examined.
_ALWAYS = 4
_FAILURES = "petsc_descent_failures"
_SUSPICIONS = {
    DOMAIN_REASON: (None, words.DOMAIN),
    -2: (None, words.EVALUATIONS),  # DIVERGED_FUNCTION_COUNT
    -3: (Failure.LINEAR_SOLVE, words.LINEAR_SOLVE),
    NOT_FINITE_REASON: (Failure.NOT_FINITE, words.LEFT_DOMAIN),
    -5: (Failure.LIMIT, words.LIMIT),
    -6: (Failure.STALLED, ""),  # DIVERGED_LINE_SEARCH
    -8: (Failure.STALLED, ""),  # DIVERGED_LOCAL_MIN
    -9: (Failure.RUNAWAY, words.GROWTH),  # DIVERGED_DTOL
    -11: (Failure.STALLED, ""),  # DIVERGED_TR_DELTA
}


def suspicion(reason: int) -> tuple[Failure | None, str]:
    """For one of PETSc's reasons: what to look for, and what to say if nothing is found."""
    return _SUSPICIONS.get(reason, (None, ""))


def can_probe(snes: PETSc.SNES, system: NonlinearSystem, failure: Failure) -> bool:
    if failure in (Failure.INNER_SOLVER, Failure.JACOBIAN_DOMAIN):
        return False
    if failure is Failure.LIMIT and snes.max_it < _DELIBERATE_LIMIT:
        return False
    # Probes would pass none of the program's checks.
    return system.is_tested and not system.checks_steps and system.residuals_left() >= _RESIDUALS


def may_probe(snes: PETSc.SNES, system: NonlinearSystem, failure: Failure) -> bool:
    """Ask once for each failure. A program may choose, by the attribute `examines_failures`."""
    if not can_probe(snes, system, failure):
        return False
    if (choice := snes.getAttr("examines_failures")) is not None:
        return bool(choice)
    if calls.is_in_time_stepper(snes):
        return False
    snes.setAttr(_FAILURES, count := (snes.getAttr(_FAILURES) or 0) + 1)
    return count <= _ALWAYS or count.bit_count() == 1
