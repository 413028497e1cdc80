"""The patches of the whole mesh, a subdomain or a boundary, made once and shared."""

from __future__ import annotations

from typing import Any

import numpy as np

from .patches import Patch, Rule, boundary_patches, patches
from .space import Space

# In the array that a form gives, for one patch. More leave the cache; fewer add Python's time.
_VALUES_IN_A_PATCH = 40_000

#: Each patch with its nodes.
Region = list[tuple[Patch, Any]]


class Regions:
    def __init__(self, space: Space, rule: Rule) -> None:
        self._space, self._rule = space, rule
        width = len(space.layout.components) * (1 + space.mesh.dimension)
        self._points = _VALUES_IN_A_PATCH // width
        self._made: dict[Any, Region] = {}

    def cells(self, subdomain: str | None = None, order: int | None = None) -> Region:
        mesh, order = self._space.mesh, self._rule.order if order is None else order
        if (key := ("cells", subdomain, order)) not in self._made:
            rule = self._rule if order == self._rule.order else Rule(mesh.shape, order)
            self._made[key] = self.at(rule, subdomain)
        return self._made[key]

    def at(self, rule: Rule, subdomain: str | None = None) -> Region:
        """It is not kept."""
        mesh = self._space.mesh
        cells = np.arange(mesh.cells.shape[1])
        inside = cells if subdomain is None else cells[mesh.subdomain(subdomain)]
        return self._with_nodes(patches(mesh, rule, inside, self._points))

    def facets(self, boundary: str, order: int | None = None) -> Region:
        mesh, order = self._space.mesh, self._rule.order if order is None else order
        if (key := ("facets", boundary, order)) not in self._made:
            found = boundary_patches(mesh, boundary, order, self._points)
            self._made[key] = self._with_nodes(found)
        return self._made[key]

    def named(self, name: str | None, order: int | None = None) -> Region:
        """None stands for the whole mesh."""
        is_boundary, own = (False, "") if name is None else self._space.mesh.region(name)
        return self.facets(own, order) if is_boundary else self.cells(name and own, order)

    def _with_nodes(self, found: Any) -> Region:
        return [(patch, self._space.nodes_of(patch.cells)) for patch in found]
