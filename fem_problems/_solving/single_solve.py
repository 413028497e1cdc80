"""One solve of a problem: by the shortcut where that is allowed, and then the usual way."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.origins import marked
from .failure import leaving_errors_to_the_next_attempt
from .linear_start import initial_guess
from .linearity import seems_linear
from .nested import nested_guess
from .owner import Owner
from .shortcut import Shortcut, is_allowed
from .solver import Solver

# Asked of a coarse level that has no guess to gain on. Above degree 1, its square is.
_COARSE_FALL = 3e-3
# And of the linear solve that gives its start.
_COARSE_START = 1e-3


def _attempts(
    assembler: Assembler,
    make: Callable[..., Solver],
    start: PETSc.Vec | None,
    may_cut_short: bool,
    owner: Owner,
    is_relative: bool = False,
    is_coarse: bool = False,
) -> tuple[Solver, PETSc.Vec | None]:
    """The last one's solver, and its result. `is_relative` if the start sets a given tolerance."""
    space, fall = assembler.space, _COARSE_START if is_coarse else None
    own_start = functools.cache(lambda: start or owner.keep(initial_guess(assembler, fall)))
    is_linear = functools.cache(lambda: seems_linear(assembler))
    guess = (
        nested_guess(assembler, coarse_solution, is_linear) if may_cut_short and not start else None
    )
    if may_cut_short and (
        shortcut := Shortcut.of(assembler, guess and owner.keep(guess), is_linear)
    ):
        is_start_needed = is_relative or not guess
        first = own_start() if is_start_needed else owner.keep(marked(space.vector(), space, None))
        with leaving_errors_to_the_next_attempt(), make(shortcut=shortcut) as solver:
            if (u := solver.attempt(first)) and (shortcut.accepts(u) or is_linear()):
                return solver, u
    solver = owner.enter_context(make(is_linear=is_linear))
    return solver, solver.attempt(own_start())


def coarse_solution(assembler: Assembler) -> PETSc.Vec | None:
    fall = _COARSE_FALL ** min(assembler.space.layout.degree, 2)
    make = functools.partial(Solver, assembler, "GARM", fall, None, is_coarse=True)
    with Owner() as scratch:
        solver, u = _attempts(
            assembler, make, None, is_allowed(assembler, "GARM"), scratch, is_coarse=True
        )
        return None if solver.has_warned else u


def solve_once(
    assembler: Assembler,
    method: Any,
    tolerances: tuple[float | None, float | None],
    start: PETSc.Vec | None,
    **others: Any,
) -> PETSc.Vec:
    """Without a `start`, it begins from the equations' own. `others` are the `Solver`'s."""
    make = functools.partial(Solver, assembler, method, *tolerances, **others)
    may_cut_short = not others.get("bounds") and is_allowed(assembler, method)
    is_relative = bool(tolerances[0]) or "snes_rtol" in PETSc.Options().getAll()
    with Owner() as scratch:
        solver, u = _attempts(assembler, make, start, may_cut_short, scratch, is_relative)
        if u is None:
            raise solver.failure()
        return u
