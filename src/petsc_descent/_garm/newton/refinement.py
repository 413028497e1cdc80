"""A direct solve on old factors, for a program that looks at every entry of the step.

Iterative refinement does not depend on the units of a field or an equation, as GMRES does.
"""

from __future__ import annotations

import math

import numpy as np

from ..._jacobian import Jacobian
from ..._petsc import PETSc, calls
from ..._system import System
from ..costs import costs_of
from .forcing import TRUSTED_FALL
from .path import Path

#: Of each entry of the step, and of the value that it leads to: the most that is left wrong.
_ACCURACY = 1e-4
#: It may take this share of what new factors cost.
_BUDGET = 0.5


def refine(system: System, jacobian: Jacobian, path: Path, wanted: float) -> bool:
    """Put d in `step`, with ‖f − Jd‖ at most `wanted`. False where new factors would be cheaper."""
    now, step, rest, correction = path.now, path.step, path.rest, path.new.u
    costs = costs_of(jacobian.operations)
    norm, excess, wanted = now.norm, math.inf, min(wanted, TRUSTED_FALL * now.norm)
    step.set(0)
    now.f.copy(rest)
    for left in reversed(range(int(_BUDGET * costs.pc_build / costs.krylov_step))):
        jacobian.precondition(rest, correction)
        step.axpy(1, correction)
        jacobian.multiply(step, rest)
        rest.aypx(-1, now.f)
        system.counts["Krylov steps"] += 1
        last, norm = norm, system.norm(rest)
        if norm > wanted:
            if not _will_reach(norm / wanted, last / wanted, left):
                break
        else:
            last, excess = excess, _excess(now.u, step, correction)
            if excess <= 1:
                return True
            if not _will_reach(excess, last, left):
                break
    return False


def _will_reach(excess: float, last: float, steps: int) -> bool:
    """Whether so many more steps at the last one's rate would take it to 1."""
    return excess < last and excess * (excess / last) ** steps <= 1


def _excess(u: PETSc.Vec, step: PETSc.Vec, correction: PETSc.Vec) -> float:
    """The largest ratio of the last correction to what is allowed. It overwrites the correction."""
    values, change = u.array_r, step.array_r
    allowed = _ACCURACY * np.minimum(abs(change), abs(values - change))
    allowed += calls.epsilon() * abs(values) + calls.underflow()
    np.divide(correction.array_r, allowed, out=correction.array)
    return correction.norm(PETSc.NormType.INFINITY)
