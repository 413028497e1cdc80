"""Work on very many very small arrays, which NumPy's own routines do several times slower.

The small axes come first. So a table of vertices has a column for each cell, edge or facet.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._pde import Array


def ascending(table: Iterable[Array]) -> list[Array]:
    """Each column sorted."""
    rows = list(table)
    for end in range(1, len(rows)):
        for k in range(end, 0, -1):
            rows[k - 1 : k + 1] = np.minimum(rows[k - 1], rows[k]), np.maximum(rows[k - 1], rows[k])
    return rows


def _ranks(keys: Array) -> Array:
    # A stable sort gains from the rough order that a mesh has.
    order, ranks = np.argsort(keys, kind="stable"), np.zeros(len(keys), np.int32)
    ranks[order[1:]] = np.cumsum(np.diff(keys[order]) != 0, dtype=np.int32)
    return ranks


def ranks_of(table: Iterable[Array]) -> Array:
    """Each column's place among the distinct ones, in the order of a dictionary."""
    keys, *rows = table
    for row in rows:
        base = int(row.max(initial=0)) + 1
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = _ranks(keys)
        keys = keys.astype(np.int64) * base + row
    return _ranks(keys)


def first_of_each(ranks: Array) -> Array:
    """Where each of the numbers from 0 up is first met."""
    firsts = np.empty(ranks.max(initial=-1) + 1, np.int32)
    firsts[ranks[::-1]] = np.arange(len(ranks), dtype=np.int32)[::-1]  # the last assignment holds
    return firsts


def renumbered(indices: Array) -> tuple[Array, Array]:
    """The distinct ones, and each one's place among those."""
    is_used = np.zeros(indices.max(initial=-1) + 1, bool)
    is_used[indices] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[indices]


def adjugates(m: Array) -> Array:
    """Of matrices (i, j, …), up to 3 × 3."""
    if len(m) < 3:
        return (
            np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]])
            if len(m) == 2
            else np.ones(m.shape)
        )
    pairs = (1, 2), (2, 0), (0, 1)
    return np.array([[m[a, c] * m[b, d] - m[a, d] * m[b, c] for a, b in pairs] for c, d in pairs])


def determinants(m: Array) -> Array:
    if len(m) < 3:
        return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0] if len(m) == 2 else m[0, 0]
    return (m[0] * np.cross(m[1], m[2], axis=0)).sum(axis=0)
