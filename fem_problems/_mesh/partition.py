"""A mesh from a file, partitioned by METIS and dealt out from rank 0."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
from mpi4py import MPI

from .._assembly.reference import lagrange_element
from .._collective import together
from .._extras import require
from .._pde import Array
from .file import WholeMesh, read_whole_mesh
from .part import MeshPart


def _vertex_graph(mesh: WholeMesh) -> Any:
    count, corners = mesh.cells.shape
    incidence = scipy.sparse.csr_matrix(
        (np.ones(mesh.cells.size, bool), mesh.cells.ravel(), corners * np.arange(count + 1))
    )
    graph = (incidence.T @ incidence).tocsr()
    graph.setdiag(False)
    graph.eliminate_zeros()
    return graph


def _owners(graph: Any, ranks: int) -> Array:
    vertices = graph.shape[0]
    if ranks == 1 or vertices < 4 * ranks:  # METIS complains of parts that would be empty
        return np.arange(vertices) * ranks // vertices
    pymetis = require("pymetis")
    adjacency = pymetis.CSRAdjacency(graph.indptr.tolist(), graph.indices.tolist())
    return np.array(pymetis.part_graph(ranks, adjacency)[1])


def _facet_mask(cells: Array, named: Array, vertices: int) -> Array:
    """Which facets of each cell are among the named ones. Both list their vertices ascending."""
    facets = cells[:, lagrange_element(cells.shape[1] - 1, 1).refdom.facets]
    is_named_vertex = np.zeros(vertices, bool)
    is_named_vertex[named] = True
    mask = np.asarray(is_named_vertex[facets].all(axis=2))
    wanted = set(map(tuple, named.tolist()))
    mask[mask.copy()] = [tuple(sorted(facet)) in wanted for facet in facets[mask].tolist()]
    return mask.T


def _parts(mesh: WholeMesh, ranks: int) -> Iterator[tuple[Any, ...]]:
    graph = _vertex_graph(mesh)
    # Neighbours close in memory make the assembler's gathers fast, and ILU good.
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    points, owners, number = mesh.points[order], _owners(graph, ranks)[order], np.argsort(order)
    cells = np.sort(number[mesh.cells])
    cells = cells[np.lexsort(cells.T[::-1])]
    masks = {
        name: _facet_mask(cells, np.sort(number[facets]), len(points))
        for name, facets in mesh.boundaries.items()
    }
    for rank in range(ranks):
        ids = np.flatnonzero((owners[cells] == rank).any(axis=1))
        vertices, local = np.unique(cells[ids], return_inverse=True)
        boundaries = {name: mask[:, ids] for name, mask in masks.items()}
        yield (
            points[vertices].T,
            owners[vertices],
            local.reshape(cells[ids].shape).T,
            ids,
            boundaries,
        )


def read_mesh(
    path: str | os.PathLike[str], refine: int = 0, comm: MPI.Comm = MPI.COMM_WORLD
) -> MeshPart:
    """Triangles or tetrahedra from a file, each split `refine` times.

    Boundaries have the file's names, or else its physical tags as text. "boundary" is the whole.
    """
    if refine < 0:
        raise ValueError(f"refine must be 0 or more, not {refine}")
    parts = None
    with together(comm):
        if comm.rank == 0:
            parts = list(_parts(read_whole_mesh(Path(path), refine), comm.size))
    return MeshPart(comm, *comm.scatter(parts))
