"""The integral of a functional over the mesh, a subdomain or a boundary."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._assembly.assembler import Assembler
from .._assembly.pointwise import at_points, extras_on, function_of_w
from .._assembly.terms import State
from .._collective import together


def integral(
    assembler: Assembler, functional: Any, state: State, on: str | None, order: int | None
) -> Any:
    total, comm = 0.0, assembler.space.comm
    with together(comm):
        function = function_of_w(functional, "the functional")
        region = None if on is None and order is None else assembler.regions.named(on, order)
        for patch, w in extras_on(assembler, state, region):
            values = at_points(function(w), patch, "the functional")
            total = total + patch.integral(values)
    total = comm.allreduce(total)
    return total if np.ndim(total) else float(total)
