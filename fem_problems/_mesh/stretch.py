"""Whether a mesh has cells that are much longer than wide."""

from __future__ import annotations

import numpy as np

from .part import MeshPart

# By dimension: a cell's longest axis over its shortest, from which pointwise smoothers take twice
# their usual iterations. It is 1.7 for half a square, and 2.4 for a sixth of a cube.
_STRETCHED = {2: 3.0, 3: 7.0}
# A Krylov method gets over fewer such cells, as a mesh generator leaves them.
_LEAST_SHARE = 0.01
_SAMPLES = 2_000


def is_stretched(mesh: MeshPart) -> bool:
    count = mesh.cells.shape[1]
    cells = np.random.default_rng(0).choice(count, min(count, _SAMPLES), replace=False)
    corners = mesh.points[:, mesh.cells[:, cells]].T
    axes = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
    is_long = axes[:, 0] > _STRETCHED.get(mesh.dimension, 1) * axes[:, -1]
    long, total = mesh.comm.allreduce(np.array([is_long.mean() * count if count else 0, count]))
    return bool(long > _LEAST_SHARE * total)
