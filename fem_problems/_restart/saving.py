"""Writing a checkpoint."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from petsc4py import PETSc

from .._assembly.layout import FiniteElementField
from .._assembly.origins import moment_of
from .._assembly.quadrature_fields import QuadratureField
from .._assembly.timeline import Timeline
from .._pde import Array
from .cell_files import CellWriter
from .descriptions import describe_element, describe_value

FORMAT, VERSION = "fem_problems checkpoint", 1


class _Entries:
    """Describes parameters, and notes their arrays, each once."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}

    def _dataset(self, values: Array) -> str:
        known = (name for name, array in self.arrays.items() if array is values)
        self.arrays[name := next(known, f"fields/{len(self.arrays)}")] = values
        return name

    def _entry(self, value: Any) -> dict[str, Any]:
        if isinstance(value, FiniteElementField):
            element = describe_element(value.layout.element)
            return {"coefficients": self._dataset(value.coefficients), "element": element}
        if isinstance(value, QuadratureField):
            return {"at_points": self._dataset(value.values), "has_gradient": value.has_gradient}
        try:
            return {"value": describe_value(value)}
        except TypeError:
            return {}

    def of(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._entry(parameters[name]) for name in sorted(parameters)}


def save(timeline: Timeline, path: Path, u: PETSc.Vec) -> None:
    space, parameters = timeline.assembler.space, timeline.assembler.parameters
    moment = moment_of(u, space) or timeline.now()
    # What has been set since the latest result is what the program would go on with.
    state = timeline.now() if moment is timeline.latest else moment
    with timeline.visiting(u) as own:
        arrays = {"u": own.values.array.real[space.cell_nodes]}
    arrays |= {} if moment.rates is None else {"u_t": moment.rates[space.cell_nodes]}
    arrays["geometry"], entries = space.mesh.places(slice(None)), _Entries()
    contents = {
        "element": describe_element(space.layout.element),
        "quadrature": parameters.rule.points.tolist(),
        "step": state.step,
        "steady_time": describe_value(state.steady_time),
        "history": parameters.history,
        "has_rates": moment.rates is not None,
        "parameters": entries.of(state.parameters),
        "parameters_of_u": entries.of(moment.parameters),
        "solved_with": entries.of(moment.solved_with),
    }
    file = CellWriter(space.mesh)
    with file.open(path):
        text = json.dumps(contents, indent=1)
        file.write_text({"format": FORMAT, "version": VERSION}, "contents", text)
        for name, values in (arrays | entries.arrays).items():
            file.write(name, values)
