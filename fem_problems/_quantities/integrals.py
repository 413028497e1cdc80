"""The integral of a functional over the mesh, a subdomain or a boundary."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._assembly.assembler import Assembler
from .._assembly.pointwise import evaluated, extras_on, function_of_w
from .._assembly.terms import State
from .._collective import together


def integral(
    assembler: Assembler, functional: Any, state: State, on: str | None, order: int | None
) -> Any:
    total: Any = 0.0
    comm = assembler.space.comm
    with together(comm):
        function = function_of_w(functional, "the functional")
        region = None if on is None and order is None else assembler.regions.named(on, order)
        extras = extras_on(assembler, state, region)
        for patch, values in evaluated(lambda w: {"functional": function(w)}, extras):
            total = total + patch.integral(values["functional"])
    total = comm.allreduce(total)
    return total if np.ndim(total) else float(total)
