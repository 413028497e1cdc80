"""A rank's nodes, numbered in the order in which its cells first use them.

They are scikit-fem's nodes. Its own numbering takes longer, and puts neighbours far apart.
"""

from __future__ import annotations

import numpy as np

from .._mesh.arrays import ascending, first_of_each, ranks_of
from .._mesh.part import MeshPart
from .._pde import Array
from .layout import Layout, entities_of


def _identities(mesh: MeshPart, entities: list[list[int]]) -> Array:
    """(cells, entities): a small number for each vertex, edge, facet or cell of one kind."""
    cells = mesh.cells.shape[1]
    if len(entities) == 1:
        return np.arange(cells)[:, None]
    corners = [mesh.cells[list(column)].T.ravel() for column in zip(*entities, strict=True)]
    return (ranks_of(ascending(corners)) if len(corners) > 1 else corners[0]).reshape(cells, -1)


def nodes_in_order_of_use(mesh: MeshPart, layout: Layout) -> tuple[Array, tuple[Array, Array]]:
    """(slots, cells), and the cell and the slot where each node is first used."""
    if not mesh.cells.size:
        return np.empty((layout.size, 0), int), (np.empty(0, int), np.empty(0, int))
    kinds = [kind for kind in entities_of(layout.element) if all(kind)]
    blocks, total = [], 0
    for entities, _ in kinds:
        blocks.append(_identities(mesh, entities) + total)
        total = blocks[-1].max() + 1
    used = np.hstack(blocks).ravel()
    counts = np.concatenate([[count] * len(entities) for entities, count in kinds])
    first_use = first_of_each(used)[used]
    is_new = (first_use == np.arange(len(used), dtype=np.int32)).reshape(-1, len(counts))
    sizes = (is_new * counts.astype(np.int32)).ravel()
    starts = (np.cumsum(sizes, dtype=np.int32) - sizes)[first_use].reshape(is_new.shape)
    entity_of_slot = np.repeat(np.arange(len(counts)), counts)
    nodes = starts.take(entity_of_slot, axis=1)
    nodes += np.concatenate([np.arange(count, dtype=np.int32) for count in counts])
    homes = np.flatnonzero(is_new.take(entity_of_slot, axis=1)).astype(np.int32)
    cell = homes // layout.size
    return nodes.T, (cell, homes - cell * layout.size)


def check_continuity(mesh: MeshPart, layout: Layout) -> None:
    """With several unknowns on an edge, the cells on its two sides must run along it one way."""
    on_edges = layout.support.sum(axis=1) == 2
    most = max(on_edges[component.slots].sum() for component in layout.components)
    if mesh.dimension != 2 or most <= len(mesh.shape.facets):
        return
    ends = [
        sorted(e, key=lambda k: tuple(mesh.shape.reference.p[::-1, k])) for e in mesh.shape.facets
    ]
    starts, stops = mesh.cells[np.transpose(ends)].reshape(2, -1).astype(np.int64)
    if (starts < stops).all():
        return
    if np.isin(starts * mesh.points.shape[1] + stops, stops * mesh.points.shape[1] + starts).any():
        raise ValueError(
            f"{layout.name} is not continuous on this mesh, where neighbours run along an edge in "
            "opposite directions: use degree 2, or triangles whose corners ascend"
        )
