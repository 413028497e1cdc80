"""The coarse level of a vector field: degree 1, with every component at each of its vertices.

A slip wall fixes only some of a vertex's components. Algebraic multigrid aggregates whole nodes,
so those stay in this level, as unknowns that nothing is coupled to.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from .._assembly.fields import unknowns_of
from .._assembly.interpolation import interpolation
from .._assembly.space import Space
from .._pde import Array
from .owner import Owner


def _vertices(space: Space, unknowns: Array) -> tuple[Array, Array]:
    """Those that the unknowns are at, in their order; and each unknown's index among them."""
    cell, slot = (index[unknowns] for index in space.homes)
    vertices = space.mesh.cells[space.layout.support.argmax(axis=1)[slot], cell]
    _, firsts, index = np.unique(vertices, return_index=True, return_inverse=True)
    return vertices[np.sort(firsts)], np.argsort(np.argsort(firsts))[index]


class VertexLevel:
    def __init__(self, space: Space, field: int, owner: Owner) -> None:
        dimension, comm = space.mesh.dimension, space.comm
        with Owner() as scratch:
            coarse = scratch.keep(space.of_degree(1))
            unknowns = np.flatnonzero(coarse.field_of == field)
            vertices, node = _vertices(coarse, unknowns)
            first = sum(map(len, coarse.layout.fields[:field]))
            is_own = (coarse.component_of[unknowns, None] - first) == np.arange(dimension)
            self._is_fixed = np.ones((len(vertices), dimension), bool)
            self._is_fixed[node, is_own.argmax(axis=1)] = False
            count = self._is_fixed.size
            start, self.size = comm.exscan(count) or 0, comm.allreduce(count)
            if not self.size:
                return
            # Stored zeros make room for the diagonal entries of the fixed components.
            row, component = np.nonzero(is_own | self._is_fixed[node])
            places = unknowns[row], start + dimension * node[row] + component
            own = scipy.sparse.csr_matrix(
                (is_own[row, component].astype(float), places), (coarse.owned, self.size)
            )
            csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
            sizes = (coarse.owned, coarse.size), (count, self.size)
            padding = scratch.keep(PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm))
            whole = scratch.keep(scratch.keep(interpolation(coarse, space)).matMult(padding))
            columns = scratch.keep(PETSc.IS().createStride(count, start, 1, comm=comm))
            columns.setBlockSize(dimension)
            rows = scratch.keep(unknowns_of(space, field))
            self.interpolation = owner.keep(whole.createSubMatrix(rows, columns))
            coordinates = scratch.keep(self.interpolation.createVecRight())
            coordinates.array[:] = space.mesh.points[:, vertices].T.ravel()
            self._rigid_motions = owner.keep(PETSc.NullSpace().createRigidBody(coordinates))

    def matrix(self, fine: PETSc.Mat) -> PETSc.Mat:
        """A new one: Galerkin's."""
        with Owner() as scratch:
            # The product itself keeps its intermediate results, which are several times as large.
            coarse = scratch.keep(fine.ptap(self.interpolation)).copy()
            diagonal = scratch.keep(coarse.getDiagonal())
            by_node = diagonal.array.reshape(self._is_fixed.shape)
            by_node += self._is_fixed * by_node.sum(axis=1, keepdims=True)
            coarse.setDiagonal(diagonal)
        coarse.setNearNullSpace(self._rigid_motions)
        return coarse
