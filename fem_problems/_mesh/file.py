"""A mesh from a file. Rank 0 reads and refines it."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .._pde import Array
from .part import MeshPart, undivided
from .partition import deal
from .reading.formats import read_file
from .reading.size import check_cells_fit, check_file_fits
from .reading.whole import WholeMesh, keys_of, whole_mesh
from .refinement import refined, with_sorted_triangles
from .shapes import shape_with


def read_whole_mesh(path: Path, refine: int) -> WholeMesh:
    """As it is in the file, if it will fit in memory once it is refined."""
    try:
        check_file_fits(path, refine)
        mesh, cautions = whole_mesh(read_file(path))
        check_cells_fit(len(mesh.cells), mesh.points.shape[1], refine)
    except (ValueError, OSError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    for caution in cautions:
        warnings.warn(f"{path}: {caution}", UserWarning, stacklevel=5)
    return mesh


def _sides(mesh: WholeMesh, named: Array) -> tuple[Array, Array]:
    """Masks of the named facets in every cell, and in the second cell that has each."""
    shape = shape_with(mesh.points.shape[1], mesh.cells.shape[1])
    is_named_vertex = np.zeros(len(mesh.points), bool)
    is_named_vertex[named] = True
    side, cell = np.nonzero(is_named_vertex[mesh.cells][:, shape.facets].all(axis=2).T)
    keys = keys_of(np.sort(mesh.cells[cell[:, None], np.array(shape.facets)[side]]))
    is_named, is_second = np.isin(keys, keys_of(named)), np.ones(len(keys), bool)
    is_second[np.unique(keys, return_index=True)[1]] = False
    on_it, far = np.zeros((2, len(shape.facets), len(mesh.cells)), bool)
    on_it[side, cell], far[side, cell] = is_named, is_named & is_second
    return on_it, far


def _undivided(path: Path, refine: int) -> tuple[MeshPart, Any]:
    read = read_whole_mesh(path, refine)
    sides = {name: _sides(read, facets) for name, facets in read.boundaries.items()}
    mesh = undivided(
        read.points.T,
        read.cells.T,
        {name: on_it for name, (on_it, _) in sides.items()},
        read.subdomains,
        {name: far for name, (_, far) in sides.items() if far.any()},
        nodes=read.curved_nodes,
    )
    mesh = with_sorted_triangles(mesh)
    for _ in range(refine):
        mesh = refined(mesh)
    return mesh, mesh.as_named_skfem


def read_mesh(
    path: str | os.PathLike[str], refine: int = 0, comm: MPI.Comm = MPI.COMM_WORLD
) -> MeshPart:
    """Lines, triangles, quadrilaterals, tetrahedra or hexahedra, each split `refine` times.

    Boundaries and subdomains have the file's names, or else its physical tags as text.
    "boundary" is the whole boundary.
    """
    if refine < 0:
        raise ValueError(f"refine must be 0 or more, not {refine}")
    return deal(lambda: _undivided(Path(path), refine), comm)
