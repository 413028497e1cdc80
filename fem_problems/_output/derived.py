"""Functions of `w`, such as a stress, at the points that a file shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._assembly.assembler import Assembler
from .._assembly.pointwise import extras_on, function_of_w, on_all_cells
from .._assembly.quadrature_fields import QuadratureField, fit
from .._assembly.terms import State
from .._collective import together
from .._pde import Array

# So far inside each cell, a function that jumps at its side has that cell's own value.
_INSET = 1e-10


def derived_values(
    assembler: Assembler, state: State, functions: Mapping[str, Any], points: Array
) -> dict[str, Array]:
    """Each as (…, points of the reference cell, this rank's cells)."""
    space, rule = assembler.space, assembler.parameters.rule
    with together(space.comm):
        if not isinstance(functions, Mapping):
            raise TypeError("fields must be a dictionary of functions of w, by name")
        checked = {name: function_of_w(f, f"the field {name!r}") for name, f in functions.items()}

    def evaluate(w: Any) -> dict[str, Any]:
        return {name: function(w) for name, function in checked.items()}

    if not any(isinstance(v, QuadratureField) for v in assembler.parameters.varying.values()):
        inside = points + _INSET * (space.mesh.shape.reference.p.mean(axis=1)[:, None] - points)
        region = assembler.regions.at(rule.moved_to(inside))
        extras = extras_on(assembler, state, region)
        return on_all_cells(assembler, evaluate, extras, points.shape[1])
    # A history is in step with u only at its own points.
    found = on_all_cells(assembler, evaluate, extras_on(assembler, state), len(rule.weights))
    weights = fit(space.mesh.shape, rule, space.layout.degree, points)
    return {name: weights @ values for name, values in found.items()}
