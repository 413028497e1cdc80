"""Between the ranks' cells and one array on rank 0, numbered as scikit-fem numbers it."""

from __future__ import annotations

from typing import Any

import numpy as np
import skfem
from skfem.assembly import Dofs

from .._collective import together
from .._mesh.part import MeshPart
from .._pde import Array
from .layout import Layout


def whole_mesh(mesh: MeshPart) -> skfem.Mesh:
    assert mesh.whole is not None, "only rank 0 has it"
    return mesh.whole()


def gather(mesh: MeshPart, layout: Layout, coefficients: Array) -> Array | None:
    """From (…, slots, cells)."""
    counted = mesh.counted_cells
    parts = mesh.comm.gather((mesh.cell_ids[counted], coefficients[..., counted]))
    if parts is None:
        return None
    dofs = Dofs(whole_mesh(mesh), layout.element)
    values = np.zeros((*coefficients.shape[:-2], dofs.N))
    for cells, part in parts:
        values[..., dofs.element_dofs[:, cells]] = part
    return values


def scatter(mesh: MeshPart, layout: Layout, values: Any, name: str) -> Array:
    """(slots, cells), from rank 0's array."""
    asked, parts = mesh.comm.gather(mesh.cell_ids), None
    with together(mesh.comm):
        if asked is not None:
            dofs = Dofs(whole_mesh(mesh), layout.element)
            if np.shape(values) != (dofs.N,) or np.iscomplexobj(values):
                raise ValueError(
                    f"{name} is an array of the shape {np.shape(values)}, and {layout.name} takes "
                    f"{dofs.N} real values on this mesh; write a constant vector as a tuple"
                )
            parts = [np.asarray(values, float)[dofs.element_dofs[:, cells]] for cells in asked]
    return mesh.comm.scatter(parts)


def gather_cells(mesh: MeshPart, values: Array) -> Array | None:
    """From (…, points, cells) to scikit-fem's (…, cells, points)."""
    counted = mesh.counted_cells
    parts = mesh.comm.gather((mesh.cell_ids[counted], values[..., counted]))
    if parts is None:
        return None
    cells, values = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return values[..., np.argsort(cells)].swapaxes(-1, -2)


def scatter_cells(mesh: MeshPart, values: Any) -> Array:
    """(…, points, cells), from rank 0's (…, cells, points)."""
    asked = mesh.comm.gather(mesh.cell_ids)
    return mesh.comm.scatter(asked and [values[..., cells, :].swapaxes(-1, -2) for cells in asked])


def is_array_on_rank_0(mesh: MeshPart, given: Any) -> bool:
    return mesh.comm.bcast(isinstance(given, np.ndarray) and given.ndim == 1)
