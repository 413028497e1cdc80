"""Integrals of one field's basis functions: what the mesh says of a Schur complement."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from .._assembly.layout import Component
from .._assembly.patches import Rule, patches
from .._assembly.space import Space
from .._pde import Array

_POINTS_IN_A_PATCH = 40_000


def _integrals(space: Space, component: Component, integrand: str) -> Array:
    """(integrands, cells), of a product of basis functions in einsum's notation."""
    mesh = space.mesh
    rule = Rule(mesh.shape, min(2 * component.element.maxdeg, 8))
    values = rule.table(component.element)[0]
    factors = [values] * (1 + integrand.count(","))
    table = np.einsum(integrand, *factors).reshape(len(values), -1).T
    everywhere = patches(mesh, rule, np.arange(mesh.cells.shape[1]), _POINTS_IN_A_PATCH)
    return np.hstack([np.empty((len(table), 0)), *(table @ p.measure for p in everywhere)])


def mass_matrix(space: Space, field: int, unknowns: PETSc.IS) -> PETSc.Mat:
    """Of a scalar field."""
    (component,) = space.layout.fields[field]
    nodes, count = space.cell_nodes[component.slots], len(component.slots)
    rows, columns = np.repeat(nodes, count, axis=0), space.numbers[np.tile(nodes, (count, 1))]
    kept = (rows < space.owned) & (columns >= 0)
    entries = _integrals(space, component, "qi,qj->qij")[kept], (rows[kept], columns[kept])
    own = scipy.sparse.csr_matrix(entries, shape=(space.owned, space.size))
    csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    whole = PETSc.Mat().createAIJ([(space.owned, space.size)] * 2, csr=csr, comm=space.comm)
    block = whole.createSubMatrix(unknowns, unknowns)
    whole.destroy()
    return block


class CellMasses:
    """Between a vector field's owned unknowns and a value for each cell."""

    def __init__(self, space: Space, field: int) -> None:
        self._space, self._inside = space, space.field_of == field
        self._components = space.layout.fields[field]
        first = self._components[0]
        self._loads, squares = (_integrals(space, first, of) for of in ("qi->qi", "qi,qi->qi"))
        self._volumes = first.from_values.sum(axis=1) @ self._loads
        # Hinton, Rock and Zienkiewicz's lumping. Row sums would not be positive at degree 2.
        self._lumped = squares * (self._volumes / squares.sum(axis=0))

    def _nodes(self) -> Iterator[Array]:
        return (self._space.cell_nodes[component.slots] for component in self._components)

    def _sums(self, shares: Array) -> Array:
        owned = self._space.owned
        sums = [np.bincount(n.ravel(), shares.ravel(), owned)[:owned] for n in self._nodes()]
        return np.sum(sums, axis=0)[self._inside]

    def unit_load(self) -> Array:
        """Of a force of 1 in each component."""
        return self._sums(self._loads)

    def lumped(self, densities: Array) -> Array:
        return self._sums(self._lumped * densities)

    def mean_sizes(self, values: Array) -> Array:
        """For each cell, the root mean square over the components of their means."""
        space, whole = self._space, self._space.vector()
        whole.array[self._inside] = values
        local = space.node_values(whole).array.real.copy()
        whole.destroy()
        local[space.free :] = 0
        integrals = [(local[nodes] * self._loads).sum(axis=0) for nodes in self._nodes()]
        return np.sqrt(np.mean(np.square(integrals), axis=0)) / self._volumes
