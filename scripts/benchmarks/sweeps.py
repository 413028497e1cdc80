"""The programs of the `jacobian_free` section, each with its sizes and parameter values."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from petsc4py import PETSc

import fem_problems

from . import residuals
from .hosted import Problem, Visitor, visit_tutorial

Visit = Callable[[int, Any, Visitor], None]


class Sweep(NamedTuple):
    name: str
    visit: Visit
    sizes: Sequence[int]
    values: Sequence[Any]
    is_held_out: bool = False


def _tutorial(name: str, arguments: str) -> Visit:
    """In the arguments, {0} stands for the size and {1} for the value."""
    return lambda size, value, visitor: visit_tutorial(name, arguments.format(size, value), visitor)


def _finite_elements(make: Callable[[Any], tuple[fem_problems.PDE, int]]) -> Visit:
    """`make` gives the PDE and the degree for a value."""

    def visit(size: int, value: Any, visitor: Visitor) -> None:
        pde, degree = make(value)
        problem = fem_problems.Problem(pde, fem_problems.unit_square(size), degree)

        def snes() -> PETSc.SNES:
            solver = problem.snes()
            solver.setTolerances(rtol=0, atol=1e-8)
            return solver

        visitor(Problem(snes, problem.initial_guess()))

    return visit


def _in_numpy(make: Callable[..., residuals.Equations]) -> Visit:
    def visit(size: int, value: Any, visitor: Visitor) -> None:
        function, guess = make(size, *value)
        start = PETSc.Vec().createWithArray(guess)

        def residual(_: PETSc.SNES, u: PETSc.Vec, out: PETSc.Vec) -> None:
            out.array[:] = function(u.array_r)

        def snes() -> PETSc.SNES:
            solver = PETSc.SNES().create()
            solver.setFunction(residual, start.duplicate())
            return solver

        visitor(Problem(snes, start))

    return visit


_held_out = functools.partial(Sweep, is_held_out=True)
_SQUARE = "-da_grid_x {0} -da_grid_y {0} "
_CUBE = _SQUARE + "-da_grid_z {0} "
_TOLERANCES = (1e-5, 1e-8)
# With less diffusion, no rival solves superbee at n = 32, and their failures take minutes.
_LIMITED = [*itertools.product(("minmod", "van Leer"), (1e-2, 2e-3)), ("superbee", 1e-2)]

_PLEX = "-dm_plex_simplex 0 -dm_plex_box_faces {0},{0} -potential_petscspace_degree {1}"

SWEEPS = [
    _held_out("`ex20`, Poisson on a DMPlex", _tutorial("ex20", _PLEX), (6, 10, 16, 24), (1, 2)),
    _held_out(
        "`ex48`, ice sheet", _tutorial("ex48", "-M {0} -P 4 -thi_L {1}"), (4, 6, 10, 14), (5e3, 1e4)
    ),
    _held_out("obstacle", _in_numpy(residuals.obstacle), (24, 48, 96, 144), [(0,), (10,)]),
    _held_out("Allen-Cahn", _in_numpy(residuals.allen_cahn), (24, 48, 96, 144), [(0.1,), (0.02,)]),
    _held_out("Stefan", _in_numpy(residuals.stefan), (16, 32, 64, 96), [(1e-3,), (1e-2,)]),
    _held_out("denoising", _in_numpy(residuals.denoising), (32, 64, 128, 192), [(0.2,), (1,)]),
    _held_out(
        "Bellman", _in_numpy(residuals.bellman), (300, 2000, 10_000, 30_000), [(0.9,), (0.99,)]
    ),
    Sweep(
        "`ex33`, porous flow",
        _tutorial("ex33", "-da_grid_x {0} -snes_rtol {1}"),
        (4, 8, 16, 32),
        _TOLERANCES,
    ),
    Sweep("eikonal", _in_numpy(residuals.eikonal), (16, 32, 64, 96), [(0.05,), (0.005,)]),
    Sweep(
        "H-equation", _in_numpy(residuals.h_equation), (100, 300, 1000, 2000), [(0.9,), (0.9999,)]
    ),
    Sweep(
        "convection-diffusion",
        _finite_elements(lambda c: (fem_problems.convection_diffusion((c, c)), 3)),
        (10, 20, 30, 40),
        (1, 50),
    ),
    Sweep(
        "elliptic",
        _finite_elements(lambda degree: (fem_problems.elliptic(), degree)),
        (10, 20, 30, 40),
        (2, 3),
    ),
    Sweep(
        "Burgers",
        _finite_elements(lambda degree: (fem_problems.burgers(), degree)),
        (16, 24, 32, 44),
        (2, 3),
    ),
    Sweep("`ex2`, 1D", _tutorial("ex2", "-n {0} -snes_rtol {1}"), (12, 25, 100, 200), _TOLERANCES),
    Sweep("`ex5`, Bratu", _tutorial("ex5", _SQUARE + "-par {1}"), (17, 49, 97, 161), (1, 6.7)),
    Sweep("`ex14`, 3D Bratu", _tutorial("ex14", _CUBE + "-par {1}"), (7, 13, 25, 49), (1, 6)),
    Sweep(
        "`ex15`, p-Bratu",
        _tutorial("ex15", "-da_refine {0} -lambda 1 -p {1}"),
        (2, 3, 4, 5),
        (1.6, 3),
    ),
    Sweep(
        "`ex18`, radiation", _tutorial("ex18", "-da_refine {0} -beta {1}"), (1, 2, 3, 4), (1.5, 2.5)
    ),
    Sweep(
        "`ex19`, cavity",
        _tutorial("ex19", "-da_refine {0} -grashof 100 -lidvelocity {1}"),
        (1, 2, 3, 4),
        (10, 50),
    ),
    Sweep(
        "`ex25`, minimal surface",
        _tutorial("ex25", "-da_refine {0} -da_grid_y {1}"),
        (1, 2, 3, 4),
        (5, 4),
    ),
    Sweep("`ex46`, erosion", _tutorial("ex46", "-da_refine {0} -K {1}"), (2, 3, 4, 5), (1, 3)),
    Sweep("flux limiters", _in_numpy(residuals.limited_advection), (16, 32, 48, 64), _LIMITED),
]
