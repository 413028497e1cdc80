"""The distance from a known solution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._assembly.exchange import NodeValues
from .._assembly.functions import value_of
from .._assembly.patches import Rule, patches
from .._assembly.space import Space
from .._collective import together

_POINTS_AT_ONCE = 30_000
# Of scikit-fem's rules.
_HIGHEST_ORDERS = {"triangle": 19, "tetra": 8}


def l2_error(space: Space, values: NodeValues, exact: Any, known: Mapping[str, Any]) -> float:
    mesh, total = space.mesh, 0.0
    order = 2 * space.layout.degree + 4
    rule = Rule(mesh.shape, min(order, _HIGHEST_ORDERS.get(mesh.shape.name, order)))
    with together(space.comm):
        for patch in patches(mesh, rule, np.flatnonzero(mesh.counted_cells), _POINTS_AT_ONCE):
            own = values[space.nodes_of(patch.cells)]
            for component in space.layout.components:
                if (expected := value_of(exact, component, patch.x, known)) is not None:
                    found = rule.table(component.element)[0] @ own[component.slots]
                    total += (patch.measure * np.square(found - expected)).sum()
    return math.sqrt(space.comm.allreduce(total))
