"""What holds the Dirichlet values in place: the residual of the rows that they replace."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._assembly.assembler import Assembler
from .._assembly.conditions import conditions
from .._assembly.space import Space
from .._assembly.terms import State
from .._collective import together
from .._pde import Array


def _held_nodes(space: Space, place: Any, known: Any) -> Array:
    """A condition of that name holds only its own components, also where it meets another."""
    is_named = isinstance(place, str | tuple) and place != "boundary"
    own = [condition for condition in space.dirichlet if is_named and condition.name == place]
    own = own or conditions(space.mesh, space.layout, [(place, 0.0)], ())
    is_held = np.zeros(len(space.numbers), bool)
    with together(space.comm):
        for condition in own:
            is_held[condition.values(space.mesh, space.layout, space.cell_nodes, known)[0]] = True
    is_held[: space.free] = False
    is_held[space.free :] &= space.owns_fixed
    if not space.comm.allreduce(int(is_held.sum())):
        raise ValueError(f"no Dirichlet value is fixed on {place!r:.60}, so it has no reaction")
    return is_held


def reaction(assembler: Assembler, state: State, place: Any) -> Array:
    space, components = assembler.space, assembler.space.layout.components
    is_held, rows = _held_nodes(space, place, assembler.parameters.plain), space.at_nodes(0.0)
    assembler.residual(state, rows)
    assembler.check()
    totals = np.zeros(len(components))
    for index, component in enumerate(components):
        # The test function is 1 there, which in a hierarchical element is no plain sum.
        weights = np.zeros(len(rows))
        ones = component.coefficients(np.ones((len(component.slots), 1)))
        weights[space.cell_nodes[component.slots]] = ones
        totals[index] = weights[is_held] @ rows[is_held]
    return space.comm.allreduce(totals)
