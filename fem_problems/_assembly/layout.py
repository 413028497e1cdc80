"""An element as scalar components, and where each of a cell's unknowns, its slots, belongs."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import skfem
from skfem.element import DiscreteField

from .._mesh.shapes import Shape, count_functions, snapped, values_at
from .._pde import Array


def entities_of(element: skfem.Element) -> list[tuple[list[list[int]], int]]:
    """In the order of the slots: the vertices, edges, facets and the cell, by their corners, and
    the number of slots on each of that kind.
    """
    cell, corners = element.refdom, range(element.refdom.nnodes)
    return [
        ([[corner] for corner in corners], element.nodal_dofs),
        (cell.edges or [], element.edge_dofs),
        (cell.facets, element.facet_dofs),
        ([list(corners)], element.interior_dofs),
    ]


def _entities(element: skfem.Element) -> list[tuple[list[int], int]]:
    return [(corners, count) for kind, count in entities_of(element) for corners in kind]


@dataclass(frozen=True, eq=False)
class Component:
    element: skfem.Element
    slots: Array
    #: The index and the number of choices at each level: fields, then components.
    path: tuple[tuple[int, int], ...]

    @functools.cached_property
    def nodes(self) -> Array:
        """(dimension, functions): points whose values determine a function."""
        nodes, first = np.array(self.element.doflocs, float), 0
        for corners, count in _entities(self.element):
            if np.isnan(nodes[first : first + count]).any():  # bubbles have no place
                nodes[first : first + count] = _inside(self.element.refdom.p.T[corners], count)
            first += count
        return nodes.T

    @functools.cached_property
    def from_values(self) -> Array:
        """Takes the values at the nodes to the coefficients."""
        return snapped(np.linalg.inv(values_at(self.element, self.nodes)))

    @functools.cached_property
    def is_nodal(self) -> bool:
        """Whether its coefficients are its values at the nodes."""
        return np.array_equal(self.from_values, np.eye(len(self.slots)))

    def coefficients(self, values: Array) -> Array:
        return values if self.is_nodal else self.from_values @ values


def _inside(corners: Array, count: int) -> Array:
    if count == 1:
        return corners.mean(axis=0)
    edges = corners[[1] if len(corners) == 2 else [1, -1]] - corners[0]
    steps = np.linspace(0, 1, round(count ** (1 / len(edges))) + 2)[1:-1]
    return corners[0] + np.array(list(itertools.product(steps, repeat=len(edges)))) @ edges


def _components(element: Any) -> list[Component]:
    if isinstance(element, skfem.ElementDG):
        return _components(element.elem)
    if isinstance(element, skfem.ElementVector):
        count = element.dim
        return [
            Component(inner.element, inner.slots * count + index, ((index, count), *inner.path))
            for index in range(count)
            for inner in _components(element.elem)
        ]
    name = type(element).__name__
    if getattr(type(element), "gbasis", None) is not skfem.ElementH1.gbasis or "Skeleton" in name:
        raise ValueError(
            f"the element {name} is not supported: only Lagrange's and others that are mapped as "
            "those are, and their vector, composite and discontinuous forms"
        )
    return [Component(element, np.arange(count_functions(element)), ())]


def _composite_fields(element: skfem.ElementComposite) -> list[list[Component]]:
    counts = np.array([[count for _, count in _entities(part)] for part in element.elems])
    field_of = np.repeat(np.tile(np.arange(len(counts)), counts.shape[1]), counts.T.ravel())
    return [
        [
            Component(
                c.element, np.flatnonzero(field_of == k)[c.slots], ((k, len(counts)), *c.path)
            )
            for c in _components(part)
        ]
        for k, part in enumerate(element.elems)
    ]


class Layout:
    def __init__(self, element: Any, shape: Shape) -> None:
        if isinstance(element, type) and issubclass(element, skfem.Element):
            element = element()
        if not isinstance(element, skfem.Element):
            raise TypeError(f"the element must be scikit-fem's, not {type(element).__name__}")
        self.element, self.shape = element, shape
        self.is_composite = isinstance(element, skfem.ElementComposite)
        self.fields = _composite_fields(element) if self.is_composite else [_components(element)]
        self.components = [component for field in self.fields for component in field]
        self.name = " × ".join(type(field[0].element).__name__ for field in self.fields)
        if element.refdom is not shape.reference:
            raise ValueError(f"the element {self.name} is not for this mesh's {shape.name} cells")
        if (element.edge_dofs and element.dim != 3) or (element.facet_dofs and element.dim < 2):
            raise ValueError(f"scikit-fem cannot number {self.name} with {element.dim} components")
        corners = np.arange(shape.reference.nnodes)
        #: (slots, corners): those of the vertex, edge, facet or cell that each slot is on.
        self.support = np.array(
            [np.isin(corners, on) for on, count in _entities(element) for _ in range(count)]
        )
        self.size = len(self.support)
        self.degree = max(self._degree_of(component.element) for component in self.components)

    def _degree_of(self, element: skfem.Element) -> int:
        count = count_functions(element)
        return next(p for p in itertools.count(1) if self.shape.lattice(p).shape[1] >= count)

    def field_shape(self, field: list[Component]) -> tuple[int, ...]:
        return tuple(count for _, count in field[0].path[self.is_composite :])

    def lowered(self, degree: int) -> Layout:
        """The same fields, in continuous elements of at most this degree."""

        def lower(field: list[Component]) -> skfem.Element:
            element = field[0].element
            if self._degree_of(element) > degree:
                element = self.shape.element(degree)
            for count in reversed(self.field_shape(field)):
                element = skfem.ElementVector(element, count)
            return element

        parts = [lower(field) for field in self.fields]
        return Layout(skfem.ElementComposite(*parts) if self.is_composite else parts[0], self.shape)

    def values_at(self, points: Array, coefficients: Array) -> Array:
        """(components, points, cells), from points of the reference cell and (slots, cells)."""
        parts = (values_at(c.element, points) @ coefficients[c.slots] for c in self.components)
        return np.array(list(parts))

    def as_fields(self, stack: Array) -> list[DiscreteField]:
        """From (components, 1 + dimension, …): each one's value, then its derivatives."""
        if len(stack) == 1 and not self.components[0].path:
            return [DiscreteField(stack[0, 0], stack[0, 1:])]
        fields, first = [], 0
        for field in self.fields:
            part = stack[first : first + len(field)]
            shape, first = self.field_shape(field), first + len(field)
            value, grad = part[:, 0], part[:, 1:]
            fields.append(DiscreteField(*(a.reshape(shape + a.shape[1:]) for a in (value, grad))))
        return fields


class FiniteElementField(NamedTuple):
    layout: Layout
    #: (slots, cells)
    coefficients: Array

    def interpolated(self, layout: Layout) -> Array:
        """Its coefficients in another element with as many components."""
        if len(layout.components) != len(self.layout.components):
            raise ValueError(
                f"a field of {len(self.layout.components)} component(s) cannot stand for one of "
                f"{len(layout.components)}"
            )
        found = np.empty((layout.size, self.coefficients.shape[1]))
        for old, new in zip(self.layout.components, layout.components, strict=True):
            weights = snapped(new.from_values @ values_at(old.element, new.nodes))
            found[new.slots] = weights @ self.coefficients[old.slots]
        return found
