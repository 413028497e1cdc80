"""The verdict on one solve, beside Newton's solve of the same equations from the same start."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from .differential_cases import Case
from .differential_equations import EPSILON
from .differential_solves import RAISED, Outcome, Solve, newton

#: An answer is wrong if some field's error is above this, and this many times Newton's.
_TOLERABLE_ERROR = 0.01
_TIMES_NEWTONS = 10
_PERTURBATION = 1e-6
_PERTURBED_STARTS = 6


class Verdict(Enum):
    AGREES = "as good as Newton's"
    FALSE_SUCCESS = "false success"
    OTHER_ROOT = "other root"
    FAILURE = "failure where Newton converges"
    EXCEPTION = "exception"
    CHAOTIC = "excluded: Newton is chaotic"
    NO_ROOT = "no root near Newton's answer"
    BOTH_FAIL = "both fail"
    NEWTON_FAILS = "only Newton fails"
    DOUBTFUL = "Newton fails, and the success is 1% off"


FAULTS = (Verdict.FALSE_SUCCESS, Verdict.OTHER_ROOT, Verdict.FAILURE, Verdict.EXCEPTION)


class Judgement(NamedTuple):
    verdict: Verdict
    ours: Outcome
    newtons: Outcome
    #: By field, where there is a root to measure from.
    errors: np.ndarray | None = None
    newtons_errors: np.ndarray | None = None


def _scales(case: Case, start: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Each field's change in the solve. The floors are for a field that hardly changes."""
    sizes = abs(root).max(axis=1)
    rounding = 1e4 * EPSILON * case.units.offsets.max() + 1e-9 * sizes.max() + 1e-20
    return np.maximum(abs(root - start).max(axis=1), 1e-3 * sizes + rounding)


def _errors(case: Case, solve: Solve, answer: np.ndarray, root: np.ndarray) -> np.ndarray:
    start, v = (case.units.from_unknowns(u) for u in (solve.start, answer))
    return np.nan_to_num(abs(v - root).max(axis=1) / _scales(case, start, root), nan=np.inf)


def _root_near(case: Case, solve: Solve, answer: np.ndarray) -> np.ndarray | None:
    return solve.equations.root_near(case.units.from_unknowns(answer))


def _unrivalled(case: Case, solve: Solve, newtons: Outcome) -> Judgement:
    """With no error of Newton's to compare with, a poor answer may be the tolerance's doing."""
    ours = solve.outcome
    if ours.reason <= 0:
        return Judgement(Verdict.BOTH_FAIL, ours, newtons)
    root = _root_near(case, solve, ours.answer)
    errors = None if root is None else _errors(case, solve, ours.answer, root)
    is_right = errors is not None and errors.max() <= _TOLERABLE_ERROR
    return Judgement(Verdict.NEWTON_FAILS if is_right else Verdict.DOUBTFUL, ours, newtons, errors)


def _compare(case: Case, solve: Solve, newtons: Outcome) -> Judgement:
    ours = solve.outcome
    if ours.reason == RAISED and newtons.reason != RAISED:
        return Judgement(Verdict.EXCEPTION, ours, newtons)
    if newtons.reason <= 0:
        return _unrivalled(case, solve, newtons)
    root = _root_near(case, solve, newtons.answer)
    if root is None:
        return Judgement(Verdict.NO_ROOT, ours, newtons)
    errors, theirs = (_errors(case, solve, each.answer, root) for each in (ours, newtons))
    verdict = Verdict.AGREES
    if ours.reason <= 0:
        verdict = Verdict.FAILURE
    elif (errors > np.maximum(_TOLERABLE_ERROR, _TIMES_NEWTONS * theirs)).any():
        other = _root_near(case, solve, ours.answer)
        is_at_other = (
            other is not None and _errors(case, solve, ours.answer, other).max() < errors.max() / 10
        )
        verdict = Verdict.OTHER_ROOT if is_at_other else Verdict.FALSE_SUCCESS
    return Judgement(verdict, ours, newtons, errors, theirs)


def _is_luck(case: Case, solve: Solve, first: Judgement) -> bool:
    """Whether Newton from a start nearby would itself be found at fault."""
    rng, start = np.random.default_rng(0), case.units.from_unknowns(solve.start)
    scales = _scales(case, start, case.units.from_unknowns(first.newtons.answer))
    # An offset would round a smaller perturbation away.
    sizes = np.maximum(_PERTURBATION * scales, 4 * EPSILON * case.units.offsets)[:, None]
    for _ in range(_PERTURBED_STARTS):
        nearby = case.units.to_unknowns(start + sizes * rng.uniform(-1, 1, start.shape))
        again = newton(case, solve.equations, nearby)
        if _compare(case, solve._replace(outcome=again), first.newtons).verdict in FAULTS:
            return True
    return False


def judge(case: Case, solve: Solve) -> Judgement:
    found = _compare(case, solve, solve.newtons or newton(case, solve.equations, solve.start))
    is_disputed = found.verdict in FAULTS and found.verdict is not Verdict.EXCEPTION
    if is_disputed and _is_luck(case, solve, found):
        return found._replace(verdict=Verdict.CHAOTIC)
    return found
