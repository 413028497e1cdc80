"""How far a solve, a round and a linear solve go. All goals are norms of the residual."""

from __future__ import annotations

from typing import NamedTuple

from ..._petsc import calls
from ..._system import Tolerances
from ..weights import LOOSEST

#: Krylov steps aim this far below the goal, to leave room for what they cannot see.
_MARGIN = 0.8
#: The linear residual is taken to this share of the linearization error, in which more is lost;
#: or to this share, where the program may count iterations and a step must gain as Newton's does.
_SHARE, _SHARE_IF_COUNTED = 0.7, 0.05
#: A looser solve no longer follows Newton's direction.
_LOOSEST_SOLVE = 0.1
#: Digits solved for on a forecast of the linearization error, before a residual must confirm it.
_UNCONFIRMED_DIGITS = 3
#: A linear solve that would end within this factor of the goal goes all the way.
_WITHIN_REACH = 4.0
#: After this fall, PETSc's default for a linear solve, the steps have met the slow modes.
TRUSTED_FALL = 1e-5


class Goals(NamedTuple):
    #: Where the program's test should pass.
    solve: float
    round: float


def goals_of_round(
    tolerances: Tolerances, first: float, start: float, noise: float, is_direct: bool
) -> Goals:
    """A round stops at -ksp_rtol, as a Newton step would, unless two of those end the solve."""
    linear = min(tolerances.ksp_rtol, 0.5)
    # Newton's step has digits to spare where the tolerance is loose, and programs rely on them.
    solve = max(min(tolerances.target(first), LOOSEST / 3 * first), calls.epsilon() * first)
    if solve < noise < _LOOSEST_SOLVE * start:  # the level of rounding in an earlier solve
        solve = noise
    if solve >= start:  # the program has a test of its own
        solve = linear * start
    return Goals(solve, solve if is_direct or solve >= linear**2 * start else linear * start)


def linear_goal(
    norm: float, error: float, goal: float, cheap_digits: float, is_counted: bool
) -> float:
    """`error` is the forecast of the linearization error, and `cheap_digits` cost as much as the
    residual that would confirm them.
    """
    useful = min((_SHARE_IF_COUNTED if is_counted else _SHARE) * error, _LOOSEST_SOLVE)
    unconfirmed = 0.0 if is_counted else 10.0 ** -min(_UNCONFIRMED_DIGITS + cheap_digits, 16)
    aim = _MARGIN * goal
    wanted = max(norm * max(useful, unconfirmed), aim)
    return aim if wanted < _WITHIN_REACH * aim else wanted
