"""Reading a checkpoint. Nothing changes unless all of it suits the problem."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.layout import FiniteElementField, Layout
from .._assembly.origins import Moment
from .._assembly.quadrature_fields import QuadratureField
from .._assembly.timeline import Timeline
from .cell_files import CellReader, DamageError
from .descriptions import build_element, build_value, describe_element, describe_value, element_name
from .saving import FORMAT, VERSION

# Of a cell's size: another machine may round a mesh's coordinates differently.
_SAME_PLACE = 1e-8


class _MismatchError(Exception):
    """The file is whole, but not for this problem."""


class _Checkpoint:
    def __init__(self, file: CellReader, timeline: Timeline) -> None:
        self._file, self._space = file, timeline.assembler.space
        self._parameters = timeline.assembler.parameters
        self._fields: dict[str, Any] = {}
        if file.attribute("format") != FORMAT:
            raise DamageError("it does not name that format")
        if (version := file.attribute("version")) != VERSION:
            raise _MismatchError(f"its format has version {version}, and this release reads 1")
        contents = json.loads(file.text("contents"))
        self._check_mesh()
        self._check_equations(contents)
        space, slots = self._space, (self._space.layout.size,)
        self.coefficients = file.read("u", slots).reshape(space.cell_nodes.shape)
        self.parameters = self._values(contents["parameters"])
        self.unused = [name for name in contents["parameters"] if name not in self.parameters]
        self.moment = Moment(
            parameters=self._values(contents["parameters_of_u"]),
            version=0,
            steady_time=build_value(contents["steady_time"]),
            fixed=space.at_nodes(self.coefficients)[space.free :],
            step=int(contents["step"]),
            rates=space.at_nodes(file.read("u_t", slots)) if contents["has_rates"] else None,
            solved_with=self._values(contents["solved_with"]),
        )

    def _check_mesh(self) -> None:
        mesh, places = self._space.mesh, self._space.mesh.places(slice(None))
        cells, dimension, nodes = self._file.shape("geometry")
        if (cells, dimension, nodes) != (self._file.cells, *places.shape[:2]):
            raise _MismatchError(
                f"it is of another mesh, with {cells} cells of {nodes} nodes in {dimension}D. This "
                f"one has {self._file.cells} of {places.shape[1]} in {mesh.dimension}D"
            )
        allowed = _SAME_PLACE * np.ptp(places, axis=1).max(axis=0) + 16 * np.spacing(abs(places))
        is_same = (abs(self._file.read("geometry", ()) - places) <= allowed).all(axis=(0, 1))
        if count := mesh.comm.allreduce(int((mesh.counted_cells & ~is_same).sum())):
            raise _MismatchError(
                f"it is of another mesh: {count} of its {cells} cells are elsewhere, or numbered "
                "differently"
            )

    def _check_equations(self, contents: Mapping[str, Any]) -> None:
        own, history = describe_element(self._space.layout.element), self._parameters.history
        if contents["element"] != own:
            saved = element_name(contents["element"])
            raise _MismatchError(f"it is of another element, {saved} and not {element_name(own)}")
        if set(contents["history"]) != set(history):
            raise _MismatchError(f"its history is {contents['history']}, and this one's {history}")
        saved_points, points = np.array(contents["quadrature"]), self._parameters.rule.points
        is_alike = saved_points.shape == points.shape and np.allclose(saved_points, points)
        if not is_alike and any("at_points" in entry for entry in contents["parameters"].values()):
            raise _MismatchError("it has values at other quadrature points: use the same intorder")

    def _values(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        names = (name for name in entries if name in (*self._parameters.known, "t"))
        return {name: self._value(name, entries[name]) for name in names}

    def _value(self, name: str, entry: Mapping[str, Any]) -> Any:
        if "value" in entry:
            return build_value(entry["value"])
        if dataset := entry.get("coefficients", entry.get("at_points")):
            if dataset not in self._fields:
                self._fields[dataset] = self._field(name, dataset, entry)
            return self._fields[dataset]
        present = self._parameters.known[name]
        if not isinstance(present, FiniteElementField | QuadratureField):
            try:
                describe_value(present)
            except TypeError:
                return present
        raise _MismatchError(
            f"the parameter {name!r} was a function or another object that no file can hold. Set "
            "it again first"
        )

    def _field(self, name: str, dataset: str, entry: Mapping[str, Any]) -> Any:
        if "at_points" in entry:
            rule = self._parameters.rule
            values = self._file.read(dataset, (len(rule.weights),))
            return QuadratureField(rule, values, bool(entry["has_gradient"]))
        layouts = self._space.layout, getattr(self._parameters.known[name], "layout", None)
        elements = [layout.element for layout in layouts if layout]
        element = next((e for e in elements if describe_element(e) == entry["element"]), None)
        if (element := element or build_element(entry["element"])) is None:
            raise _MismatchError(
                f"the parameter {name!r} is a field of {element_name(entry['element'])}, which is "
                "not scikit-fem's. Set it to any such field first"
            )
        layout = Layout(element, self._space.mesh.shape)
        return FiniteElementField(layout, self._file.read(dataset, (layout.size,)))


def load(timeline: Timeline, path: Path) -> PETSc.Vec:
    space = timeline.assembler.space
    file = CellReader(space.mesh)
    try:
        with file.open(path):
            try:
                saved = _Checkpoint(file, timeline)
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise DamageError(f"its contents are not as described ({error!r})") from error
    except DamageError as error:
        raise ValueError(f"{path} is damaged, or is no checkpoint: {error}") from error
    except _MismatchError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
    if saved.unused:
        message = f"{path} has parameters that this problem has not: {', '.join(saved.unused)}"
        warnings.warn(message, stacklevel=3)
    u = space.from_cells(saved.coefficients)
    return timeline.resume(u, saved.moment, saved.parameters)
