"""A problem's named parameters: plain values, and those that vary over the mesh."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import skfem
from skfem.element import DiscreteField

from .._collective import together
from .._mesh.part import MeshPart
from .._pde import Array
from .functions import Function
from .layout import Layout
from .patches import Patch
from .serial import is_array_on_rank_0, scatter

_RESERVED = ("u", "u_t", "grad", "x", "h", "n")


class FiniteElementField(NamedTuple):
    layout: Layout
    #: (slots, cells)
    coefficients: Array


class Parameters:
    def __init__(self, mesh: MeshPart, layout: Layout, given: Mapping[str, Any]) -> None:
        self._mesh, self._layout = mesh, layout
        #: It has the time `t` only once that is set, so that a function's own default holds.
        self.plain: dict[str, Any] = {}
        self.varying: dict[str, Any] = {}
        #: Counts the changes.
        self.version = 0
        for name, value in given.items():
            if name in _RESERVED:
                raise ValueError(f"a parameter cannot be called {name!r}")
            self._put(name, value)

    @property
    def known(self) -> dict[str, Any]:
        return self.plain | self.varying

    def update(self, given: Mapping[str, Any]) -> None:
        if unknown := [name for name in given if name not in (*self.known, "t")]:
            known = ", ".join({"t": 0} | self.known)
            raise ValueError(f"the problem has no parameter {unknown[0]!r}; it has {known}")
        for name, value in given.items():
            self._put(name, value)
        self.version += 1

    def _put(self, name: str, value: Any) -> None:
        mesh, layout = self._mesh, self._layout
        if is_array_on_rank_0(mesh, value):
            value = FiniteElementField(layout, scatter(mesh, layout, value, name))
        elif isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], skfem.Element):
            layout = Layout(value[0], mesh.shape)
            value = FiniteElementField(layout, scatter(mesh, layout, value[1], name))
        elif isinstance(value, Mapping):
            check_covers(mesh, value, name)
        with together(mesh.comm):
            first = value[0] if isinstance(value, tuple) and value else value
            if isinstance(first, DiscreteField):
                raise TypeError(
                    f"{name} holds values at the whole mesh's quadrature points: "
                    "give (element, coefficients), or a function of x"
                )
        varies = isinstance(value, FiniteElementField | Mapping) or callable(value)
        (self.plain if varies else self.varying).pop(name, None)
        (self.varying if varies else self.plain)[name] = value

    def on(self, patch: Patch) -> dict[str, Any]:
        """Those that vary, each as (…, points, cells), or as a finite element field's stack."""
        version, found = patch.cache.get(self, (None, {}))
        if version != self.version and self.varying:
            found = {
                name: patch.evaluate(value.layout, value.coefficients[:, patch.cells])
                if isinstance(value, FiniteElementField)
                else sample(value, patch, self.plain)
                for name, value in self.varying.items()
            }
            patch.cache[self] = self.version, found
        return found if self.varying else {}

    def values_on(self, patch: Patch) -> dict[str, Any]:
        """All of them, without derivatives."""
        values = dict(self.on(patch))
        for name, given in self.varying.items():
            if isinstance(given, FiniteElementField):
                values[name] = values[name][:, 0] if len(values[name]) > 1 else values[name][0, 0]
        return self.plain | values


def check_covers(mesh: MeshPart, given: Mapping[str, Any], name: str) -> None:
    is_covered = np.zeros(mesh.cells.shape[1], bool)
    for subdomain in given:
        is_covered |= mesh.subdomain(subdomain)
    if missed := mesh.comm.allreduce(int((mesh.counted_cells & ~is_covered).sum())):
        raise ValueError(f"{name} has no value in {missed} cells, outside {', '.join(given)}")


def sample(given: Any, patch: Patch, known: Mapping[str, Any]) -> Array:
    """(…, points, cells), from a constant, a function of x, or a dictionary by subdomain."""
    size = len(patch.rule.weights), len(patch.cells)
    if isinstance(given, Mapping):
        total: Any = np.zeros(size)
        for name, part in given.items():
            inside = patch.mesh.subdomain(name)[patch.cells]
            if inside.any() or not callable(part):
                total = np.where(inside, sample(part, patch, known), total)
        return total
    if not callable(given):
        constant = np.asarray(given, float)
        return np.broadcast_to(constant[..., None, None], constant.shape + size)
    values = Function(given, 1)((patch.positions(),), known)
    if isinstance(values, list | tuple):
        values = np.array([np.broadcast_to(part, size) for part in values])
    if np.ndim(values) == 1 or np.shape(values)[-2:] not in ((), size) or values is None:
        raise ValueError("a function of x must give a number, or values in the shape of x[0]")
    return np.broadcast_to(values, np.shape(values)[:-2] + size)
