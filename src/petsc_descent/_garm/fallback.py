"""What GARM does where its rounds fail, in this order: Newton's steps from there; Newton's steps
from the first guess; and its own steps on the residual, which need no true Jacobian.
"""

from __future__ import annotations

from typing import NamedTuple

from .._jacobian import Jacobian
from .._methods.base import Iterates
from .._petsc import PETSc
from .._system import Breakdown, Failure, Point, System
from . import constants as c
from .anderson import in_rounds, steps
from .newton import newton_step, replay


class Trouble(Exception):
    """The rounds cannot go on. Raised on every rank."""

    def __init__(self, is_lost: bool = False, is_at_rounding: bool = False) -> None:
        self.is_lost, self.is_at_rounding = is_lost, is_at_rounding


class Points(NamedTuple):
    first: Point
    now: Point
    new: Point
    step: PETSc.Vec


def fall_back(
    system: System, jacobian: Jacobian, points: Points, trouble: Trouble, done: int, depth: int
) -> Iterates:
    """`done` iterations have been reported."""
    first, now, new, step = points
    may_replay = not (trouble.is_at_rounding or jacobian.needs_own_ksp or now.u.equal(first.u))
    system.follow_newton(not may_replay)
    while True:
        done += 1
        jacobian.recover()
        is_lost = may_replay and (trouble.is_lost or has_got_nowhere(system, done, now, first))
        failure = None if is_lost else newton_step(system, jacobian, now, new, step)
        if may_replay and (is_lost or failure or new.norm > system.highest_norm):
            may_replay = False
            system.follow_newton(True)
            jacobian.recover()
            now.assign(first)
            system.evaluate(now)
            failure = replay(system, jacobian, now, new, step, done)
        elif not failure:
            now, new = new, now
        if failure:
            break
        yield now

    if _is_final(jacobian, failure) or trouble.is_at_rounding or now.norm < c.NOWHERE * first.norm:
        raise failure
    now.assign(first)
    system.follow_newton(False)
    system.rebuild_preconditioner(now)
    rounds = in_rounds(system, steps(system, depth, points=(now, new)))
    next(rounds)
    yield from rounds


def has_got_nowhere(system: System, iteration: int, now: Point, first: Point) -> bool:
    """Whether this is the last iteration that Newton would get, with the answer still far off."""
    limit = min(system.tolerances.max_it, c.NEWTONS_ITERATIONS)
    return iteration == limit >= c.SHORTEST_LIMIT_TO_REPLAY and now.norm > c.NOWHERE * first.norm


def _is_final(jacobian: Jacobian, failure: Breakdown) -> bool:
    """A shorter time step is a cheaper remedy, and steps on the residual pass no checks."""
    has_better_remedy = jacobian.is_in_time_stepper or jacobian.checks_steps
    has_no_pc = failure.failure in (Failure.PRECONDITIONER, Failure.JACOBIAN_DOMAIN)
    return has_no_pc or has_better_remedy or jacobian.needs_own_ksp
