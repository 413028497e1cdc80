"""A residual can also vanish at infinity, by decay or by overflow. That is no root."""

from __future__ import annotations

from .._petsc import PETSc
from .._system import Point, System

#: Growth of ‖x‖, from the first iterate that is not zero, that is worth one residual to look into.
SUSPICIOUS_GROWTH = 1e6
#: Out there, along a null vector, any step is short and any residual passes for rounding. So ‖f‖
#: may not be this many times the least that the solve has shown.
SUSPICIOUS_RISE = 1e3
# Entries above this share of the largest have run away with it. Fixed values have not.
_RUNAWAY_SHARE = 1e-3
# Doubling them raises the residual of a root by far more than this.
_LEAST_RISE = 4.0


def vanishes_further_out(system: System, point: Point, spare: Point) -> bool:
    largest, entries = point.u.norm(PETSc.NormType.INFINITY), point.u.array_r
    spare.u.array[:] = entries * (1 + (abs(entries) > _RUNAWAY_SHARE * largest))
    system.residual(spare.u, spare.f)
    if system.bounds is not None and spare.u.equal(point.u):  # the bounds have held it back
        return False
    return system.norm(spare.f) <= _LEAST_RISE * point.norm
