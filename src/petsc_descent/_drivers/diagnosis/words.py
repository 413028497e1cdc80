"""Each cause with its advice, to follow "stopped because". Rows are global, and count from 0."""

from __future__ import annotations

NO_MEMORY = "there was not enough memory; use more ranks or machines, or a smaller problem"
NO_MEMORY_FOR_FACTORS = (
    "the factorization ran out of memory; use more ranks or machines, or an iterative solver"
)
NO_WORKSPACE = (
    "MUMPS ran out of the memory that it had set aside; raise -mat_mumps_icntl_14, its margin "
    "in percent, or -mat_mumps_icntl_23 if that is set"
)
OVERFLOW = "the norm of the residual overflows at the first guess; scale the equations"
DOMAIN = (
    "the program reported a domain error; start inside the residual's domain, and keep x there "
    "with variable bounds or shorter steps"
)
LEFT_DOMAIN = (
    "the residual is NaN or infinite after the step; keep x in its domain with variable bounds, "
    "or start closer to the answer"
)
LINEAR_SOLVE = (
    "the linear solve did not converge; try a stronger preconditioner or a higher -ksp_max_it, "
    "and see whether the Jacobian is singular"
)
ROUNDING = (
    "the residual is down to the level of rounding, above the tolerance; x is probably the "
    "answer, so loosen the tolerance"
)
LOCAL_MINIMUM = (
    "x is near a local minimum of the residual's norm that is not a root; try another first "
    "guess, or a smaller load if this one may lie past a fold"
)
FOLD = (
    "the Jacobian is nearly singular and the residual turns back before it reaches zero, which is "
    "likely a fold (a limit point) with no solution nearby; take a smaller load, or follow the "
    "branch by its arc length"
)
FOLD_OR_GUESS = (
    "the Jacobian is nearly singular and the residual turns back before it reaches zero; either "
    "the load is past a fold (a limit point) or the first guess is too far off, so raise the load "
    "in steps from a smaller one"
)
NOT_SMOOTH = (
    "the residual has a kink, a jump or noise at x, so that Newton's step does not lower it; "
    "smooth it, or try another first guess"
)
SINGULAR = "the Jacobian is singular, and its factorization met a zero pivot"
GROWTH = (
    "the residual grew past -snes_divergence_tolerance; start closer to the answer, or take "
    "shorter steps"
)
LIMIT = "it reached its limit on iterations; raise the limit, or start closer to the answer"
VANISHES = "the residual dies out as x goes on, which is no root; try another first guess"
EVALUATIONS = "it reached its limit on evaluations of the residual; raise that limit"
SINGULAR_START = (
    "the Jacobian at the first guess is singular, so x may be a root that is not the physical "
    "one; check it, or start from a guess closer to it"
)


def not_finite_start(row: int) -> str:
    return (
        f"the residual is NaN or infinite at the first guess, first in row {row}; look there for "
        "a division by zero, or for a root or logarithm of a value that is not positive"
    )


def not_finite_guess(row: int) -> str:
    return f"the first guess itself is NaN or infinite, first in row {row}; give it finite values"


def not_finite_jacobian(row: int) -> str:
    return (
        f"the Jacobian has NaN or infinity, first in row {row}; look there for a derivative that "
        "has no finite value at x, as that of a square root at 0"
    )


def zero_pivot(row: int | None, is_empty: bool = False) -> str:
    if is_empty:
        return (
            f"row {row} of the Jacobian is all zero, which gives a zero pivot; that equation "
            "is missing, or is flat at x as at a local minimum, so try another first guess"
        )
    return (
        f"the preconditioner met a zero pivot{'' if row is None else f' in row {row}'}; either "
        "the Jacobian is singular at x, as where a boundary condition is missing, or it needs "
        "a factorization that exchanges rows"
    )


def wrong_jacobian(row: int) -> str:
    return (
        f"the Jacobian disagrees with a difference of the residual, most in row {row}; correct "
        "the derivatives of that equation"
    )


def limit(iterations: int, fall: float) -> str:
    return (
        f"it reached its limit on iterations, after {iterations}, with the residual at "
        f"{fall:.2g} of its first norm; raise the limit if that is still falling"
    )


def at_the_limit(cause: str) -> str:
    return f"it reached its limit on iterations, and {cause}"


def no_gain(iterations: int) -> str:
    return (
        f"the residual had long ceased to halve, after {iterations} iterations; try another first "
        "guess or a smaller load, or set -snes_max_it to let it go on"
    )
