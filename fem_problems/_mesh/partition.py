"""A whole mesh, partitioned by METIS and dealt out from rank 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import skfem
from mpi4py import MPI

from .._collective import together
from .._extras import require
from .._pde import Array
from .arrays import ascending, ranks_of
from .part import MeshPart


def _vertex_graph(mesh: MeshPart) -> Any:
    corners, count = mesh.cells.shape
    incidence = scipy.sparse.csr_matrix(
        (np.ones(mesh.cells.size, bool), mesh.cells.T.ravel(), corners * np.arange(count + 1)),
        shape=(count, mesh.points.shape[1]),
    )
    graph = incidence.T.tocsr() @ incidence
    graph.data = graph.indices != np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    graph.eliminate_zeros()
    graph.sort_indices()
    return graph


def _owners(graph: Any, ranks: int) -> Array:
    vertices = graph.shape[0]
    if ranks == 1 or vertices < 4 * ranks:  # METIS complains of parts that would be empty
        return np.arange(vertices) * ranks // vertices
    pymetis = require("pymetis")
    adjacency = pymetis.CSRAdjacency(graph.indptr.tolist(), graph.indices.tolist())
    return np.array(pymetis.part_graph(ranks, adjacency)[1])


def _parts(mesh: MeshPart, ranks: int) -> list[MeshPart]:
    graph = _vertex_graph(mesh)
    # Neighbours close in memory make the assembler's gathers fast, and ILU good.
    number = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    order = np.argsort(ranks_of(ascending(number[mesh.cells])), kind="stable")
    of_vertex = _owners(graph, ranks)
    # Refinement numbers the old vertices first.
    mesh = mesh.on_all_levels(
        lambda level: replace(level, comm=None, vertex_owners=of_vertex[: level.points.shape[1]])
    )
    owners = mesh.vertex_owners[mesh.cells[:, order]]
    return [mesh.selected(order[(owners == rank).any(axis=0)]) for rank in range(ranks)]


def deal(make: Callable[[], tuple[MeshPart, Callable[[], skfem.Mesh]]], comm: MPI.Comm) -> MeshPart:
    """Rank 0 makes the mesh, and a function that gives it as scikit-fem's."""
    parts = whole = None
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    with together(comm):
        if comm.rank == 0:
            mesh, whole = make()
            parts = _parts(mesh, comm.size)
    part = comm.scatter(parts).on_all_levels(lambda level: replace(level, comm=comm))
    return replace(part, whole=whole)
