"""-snes_vi_monitor, which PETSc gives only to its own bounded types."""

from __future__ import annotations

import numpy as np

from ..._petsc import PETSc, calls
from .system import BoundedSystem


def report(system: BoundedSystem, iteration: int) -> None:
    bounds, point = system.bounds, system.answer
    u, raw, comm = point.u.array_r.real, point.raw.array_r.real, point.u.getComm()
    on_lower = u <= bounds.lower + bounds.tolerance
    on_upper = u >= bounds.upper - bounds.tolerance
    marks = on_lower & (raw > 0), on_lower, on_upper & (raw < 0), on_upper
    counts = [int(total) for total in calls.sums(comm, *map(np.count_nonzero, marks))]
    line = "{:3d} SNES VI Function norm {:g} Active lower constraints {}/{} upper constraints {}/{}"
    PETSc.Sys.Print(line.format(iteration, point.norm, *counts), comm=comm)
