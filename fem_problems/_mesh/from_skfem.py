"""A scikit-fem mesh, spread over the ranks."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import skfem
from mpi4py import MPI

from .._pde import Array
from .part import OWN_BOUNDARY, RENAMED_BOUNDARY, MeshPart, undivided
from .partition import deal
from .shapes import SHAPES


def _is_curved(mesh: Any) -> bool:
    if not isinstance(mesh, skfem.Mesh):
        raise TypeError(f"distribute takes a scikit-fem mesh, not {type(mesh).__name__}")
    for shape in SHAPES:
        if mesh.elem in shape.lagrange[:2] and len(mesh.p) == shape.dimension:
            if not np.isfinite(mesh.p).all():
                raise ValueError("the mesh's points hold NaN or infinity")
            return mesh.elem is shape.lagrange[1]
    raise ValueError(
        f"a {type(mesh).__name__} in {len(mesh.p)} dimensions is not supported: only lines, "
        "triangles, quadrilaterals, tetrahedra and hexahedra are, neither periodic nor embedded"
    )


def _sides(mesh: skfem.Mesh, facets: Any) -> tuple[Array, Array]:
    """Masks of these facets in every cell, and in the cells that FacetBasis would not take."""
    near_cells = np.full(mesh.nfacets, -1)
    near_cells[facets] = mesh.f2t[getattr(facets, "ori", 0), np.asarray(facets)]
    on_it = np.isin(mesh.t2f, facets)
    return on_it, on_it & (near_cells[mesh.t2f] != np.arange(mesh.nelements))


def _undivided(mesh: Any) -> MeshPart:
    nodes = mesh.doflocs[:, mesh.dofs.element_dofs] if _is_curved(mesh) else None
    named = {name: np.asanyarray(f, int) for name, f in (mesh.boundaries or {}).items()}
    outer = mesh.boundary_facets()
    if not np.array_equal(np.unique(named.get("boundary", outer)), outer):
        named[OWN_BOUNDARY] = named["boundary"]
        warnings.warn(f"the mesh: {RENAMED_BOUNDARY}", stacklevel=5)
    sides = {name: _sides(mesh, facets) for name, facets in (named | {"boundary": outer}).items()}
    subdomains = {name: np.zeros(mesh.nelements, bool) for name in mesh.subdomains or {}}
    for name, mask in subdomains.items():
        mask[mesh.subdomains[name]] = True
    return undivided(
        mesh.p[:, : mesh.nvertices],
        mesh.t,
        {name: on_it for name, (on_it, _) in sides.items()},
        subdomains,
        {name: far for name, (_, far) in sides.items() if far.any()},
        nodes=nodes,
    )


def distribute(mesh: skfem.Mesh | None, comm: MPI.Comm = MPI.COMM_WORLD) -> MeshPart:
    """Rank 0's mesh, with its named boundaries and subdomains. "boundary" is the whole boundary.

    The other ranks may pass None.
    """
    return deal(lambda: (_undivided(mesh), lambda: mesh), comm)
