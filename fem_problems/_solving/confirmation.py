"""Whether a solver's success is one. PETSc's tests pass where a singular matrix gives a zero
step, and where a few heavy rows, as of a penalty or a field in other units, make up all of ‖f‖.

Newton's correction must be small in each field beside that field's range of values, which no
offset changes, unless the field's rows are down to rounding.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._assembly.fields import largest_by_field, range_by_field
from .._assembly.space import Space
from .._pde import Array
from .owner import Owner
from .rounding import NEAR_ROUNDING, Rows

# Of a field's range, and of the weighted residual: PETSc's default fall, less what a change of
# norm may cost.
_TOLERANCE = 1e-6
# Where the scales have proved uneven, the start is mostly in the heavy rows, and says less.
_FALL_ONCE_REFUTED = 1e-9
# From a start that is not near the level of rounding, a solve gains at least this.
_LEAST_FALL, _ABOVE_ROUNDING = 1e-2, 1e3
# A backward error above what interpolating the inflow and outflow leaves, even on a coarse mesh.
_FAR_FROM_SOLVED = 1e-5
# Only the size of the correction is wanted.
_LINEAR_FALL, _MOST_LINEAR_STEPS = 1e-2, 60


class Start(NamedTuple):
    """What a solve's gain is measured from."""

    u: PETSc.Vec
    f: Array
    norm: float
    rounding_level: float


class _Correction(NamedTuple):
    #: By field.
    sizes: Array
    #: Of the linear system.
    residual: Array


class End(NamedTuple):
    u: PETSc.Vec
    rows: Rows
    #: Of f, on the way.
    least_norm: float


class Linearization(NamedTuple):
    """As the solver has left them. Each is None if it has formed no Jacobian."""

    matrix: PETSc.Mat | None
    #: Under bounds, it is of no use.
    pc: PETSc.PC | None

    @classmethod
    def of(cls, snes: PETSc.SNES, has_bounds: bool) -> Linearization:
        if not snes.getAttr("has_jacobian"):
            return cls(None, None)
        return cls(snes.getJacobian()[1], None if has_bounds else snes.getKSP().getPC())


def is_solved(
    space: Space, first: Start, end: End, linearization: Linearization, was_refuted: bool
) -> bool:
    (u, last, least_norm), (matrix, pc) = end, linearization
    # Where u has run off to 1e16, any residual is rounding.
    if not last.norm <= max(_LEAST_FALL * first.norm, _ABOVE_ROUNDING * first.rounding_level):
        return False
    if matrix and last.has_impossible_row(matrix):
        return False
    before, after = (last.weighed(f).sum() for f in (first.f, last.f))
    is_close = np.zeros(len(space.layout.fields), bool)
    # The Jacobian may be old or singular, so the residual has to bear its correction out.
    if after <= (_FALL_ONCE_REFUTED if was_refuted else _TOLERANCE) * before:
        changes = _distance(space, first.u, u)
        # With no Jacobian, the secant from the start stands in for it.
        secant = changes * (after and after / before)
        errors = _correction(space, pc, last.f).sizes if pc else secant
        # A field that has become constant has no range, but keeps the rounding of its change.
        allowed = np.maximum(_TOLERANCE * range_by_field(space, u), NEAR_ROUNDING * changes)
        is_close = errors <= allowed
    if is_close.all():
        return True
    # Rounding is no excuse where the solve has shown a far lower residual, and then run off.
    shown = max(least_norm, first.rounding_level, float(NEAR_ROUNDING) * first.norm)
    return bool(last.norm <= _ABOVE_ROUNDING * shown and (is_close | last.are_rounding()).all())


def is_beyond_correction(space: Space, rows: Rows, f: Array, linearization: Linearization) -> bool:
    """Whether a field of the residual f is far from zero, and outside the Jacobian's range."""
    matrix, pc = linearization
    if matrix and rows.has_impossible_row(matrix):
        return True
    is_far = rows.mean_weighed(f) > _FAR_FROM_SOLVED
    if not (pc and is_far.any()):
        return False
    left = _correction(space, pc, f).residual
    return bool((is_far & (rows.weighed(left) > rows.weighed(f) / 2)).any())


def is_same(space: Space, u: PETSc.Vec, answer: PETSc.Vec) -> bool:
    return bool((_distance(space, u, answer) <= _TOLERANCE * range_by_field(space, answer)).all())


def _distance(space: Space, u: PETSc.Vec, v: PETSc.Vec) -> Array:
    difference = u - v
    sizes = largest_by_field(space, difference)
    difference.destroy()
    return sizes


def _correction(space: Space, pc: PETSc.PC, f: Array) -> _Correction:
    """From the Jacobian and preconditioner as the solver left them."""
    with Owner() as scratch:
        ksp = scratch.keep(PETSc.KSP().create(space.comm))
        ksp.setOptionsPrefix("confirm_")  # it is not one of the solves that -ksp_… options show
        rhs, correction = scratch.keep(space.vector()), scratch.keep(space.vector())
        rhs.array[:] = f
        pc.setReusePreconditioner(True)
        scratch.callback(pc.setReusePreconditioner, False)
        ksp.setPC(pc)
        ksp.setTolerances(_LINEAR_FALL, 0, max_it=_MOST_LINEAR_STEPS)
        ksp.solve(rhs, correction)
        pc.getOperators()[0].mult(correction, rhs)
        return _Correction(largest_by_field(space, correction), f - rhs.array_r.real)
