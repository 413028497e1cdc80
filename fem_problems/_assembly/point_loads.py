"""Loads that act at single points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._mesh.locate import locate
from .._mesh.shapes import values_at
from .functions import value_of
from .matrices import CellMatrices
from .parameters import Parameters
from .space import Space
from .terms import Shares, State


class PointLoads:
    """Collective to make."""

    def __init__(self, given: Mapping[Any, Any], space: Space, parameters: Parameters) -> None:
        dimension = space.mesh.dimension
        try:
            points = np.array(list(given.keys()), float).reshape(len(given), dimension).T
            np.asarray_chkfinite(points)
        except (AttributeError, TypeError, ValueError):
            raise ValueError(
                f"point_loads must be a dictionary whose keys are {dimension} coordinates each"
            ) from None
        indices, cells, coordinates = locate(space.mesh, points)
        values = list(given.values())
        self._loads = [(values[k], points[:, k, None, None]) for k in indices]
        self._nodes, self._components = space.nodes_of(cells), space.layout.components
        self._tables = [values_at(c.element, coordinates).T for c in self._components]
        self._parameters = parameters

    def is_affine(self) -> bool:
        return True

    def shares(self, state: State) -> Shares:
        for index, (given, x) in enumerate(self._loads):
            for component, table in zip(self._components, self._tables, strict=True):
                if (load := value_of(given, component, x, self._parameters.plain)) is not None:
                    yield self._nodes[component.slots, index], -load.item() * table[:, index]

    def matrices(self, state: State) -> CellMatrices:
        return ()
