"""How a SNES's solve has ended: PETSc's reason, and ours in words."""

from __future__ import annotations

from contextlib import closing
from typing import NamedTuple

from .._system import Breakdown, Failure
from .nonlinear_system import DOMAIN_REASON, NOT_FINITE_REASON, NonlinearSystem
from .snes_loop import Loop

REASONS = {
    Failure.PRECONDITIONER: -3,  # DIVERGED_LINEAR_SOLVE
    Failure.LINEAR_SOLVE: -3,
    Failure.LIMIT: -5,  # DIVERGED_MAX_IT
    Failure.NOT_FINITE: NOT_FINITE_REASON,
    Failure.STALLED: -6,  # DIVERGED_LINE_SEARCH
    Failure.INNER_SOLVER: -7,  # DIVERGED_INNER
    Failure.RUNAWAY: -9,  # DIVERGED_DTOL
    Failure.JACOBIAN_DOMAIN: -10,  # DIVERGED_JACOBIAN_DOMAIN
}


class Ending(NamedTuple):
    reason: int
    advice: str = ""
    pc_has_failed: bool = False


def run_to_end(loop: Loop, system: NonlinearSystem) -> Ending:
    try:
        with closing(loop):
            return Ending(loop.run())
    except Breakdown as breakdown:
        breakdown.__traceback__ = None  # whose frames may hold it, and so the program's objects
        advice, failure = str(breakdown), breakdown.failure
    reason = REASONS[failure]
    if failure is Failure.NOT_FINITE and system.has_left_domain():
        advice, reason = "the program reported a domain error", DOMAIN_REASON
    loop.restore_last_iterate()
    return Ending(reason, advice, failure is Failure.PRECONDITIONER and system.uses_pc)
