"""The residual and the Jacobian of a PDE, by batched matrix products."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import skfem
from petsc4py import PETSc

from .._collective import together
from .._pde import PDE, Array, Field, sample
from .cells import Batch, Cells
from .physics import Physics
from .space import NodeValues


class Assembler:
    """A failure of the physics during a solve fills this rank's result with NaN and is kept in
    `failure`. Every solver notices that at its next reduction, so no rank is left waiting.
    """

    def __init__(self, pde: PDE, cells: Cells) -> None:
        self._cells, self._space = cells, cells.space
        self._physics = Physics(pde, cells.space.mesh.dimension)
        self.failure: Exception | None = None
        with together(self._space.comm):
            self.load = self._volume_load(pde.load)
            for name, flux in pde.neumann.items():
                self.load += self._boundary_load(name, flux)

    def _volume_load(self, load: Field) -> Array:
        def share(batch: Batch) -> tuple[Array, Array]:
            x = batch.points(batch.tables)
            return batch.nodes, batch.integrate(None, np.broadcast_to(sample(load, x), x.shape[1:]))

        return -self._space.sum_into_nodes(map(share, self._cells.batches))

    def _boundary_load(self, name: str, flux: Field) -> Array | float:
        space = self._space
        on_boundary = space.mesh.boundary(name)
        if not on_boundary.any():
            return 0.0
        mesh = space.mesh.as_skfem()
        basis = skfem.FacetBasis(mesh, space.element, facets=np.unique(mesh.t2f[on_boundary]))
        load = skfem.LinearForm(lambda v, w: sample(flux, np.asarray(w.x)) * v).assemble(basis)
        cell, slot = space.homes
        return load[basis.dofs.element_dofs[slot, cell]]

    def _arguments(self, batch: Batch, node_values: NodeValues) -> tuple[Array, Array, Any]:
        return *batch.state(node_values), batch.x if self._physics.reads_x else None

    def operator(self, u: PETSc.Vec) -> Array:
        """The owned entries of the residual before the load is taken off, until the next call."""
        node_values = self._space.node_values(u)
        try:
            with np.errstate(all="ignore"):
                return self._space.sum_into_nodes(
                    (b.nodes, b.integrate(*self._physics(*self._arguments(b, node_values))))
                    for b in self._cells.batches
                )
        except Exception as error:
            self.failure = error
            return np.full(self._space.owned, np.nan)

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        np.subtract(self.operator(u), self.load, out=out.array)

    def _cell_matrices(self, u: PETSc.Vec) -> Iterator[tuple[Batch, Array]]:
        node_values = self._space.node_values(u)
        for batch in self._cells.batches:
            fields, points = batch.tables.basis.shape[:2]
            integrands = np.zeros((fields, fields, points, len(batch.cells)))
            try:
                with np.errstate(all="ignore"):
                    arguments = self._arguments(batch, node_values)
                    slopes = self._physics.derivatives(*arguments, batch.axes)
                    for out, (flux, source) in zip(integrands, slopes, strict=True):
                        if source is not None:
                            out[0] = batch.pull_back_source(source)
                        if flux is not None:
                            out[1:] = batch.pull_back_flux(flux)
            except Exception as error:
                self.failure = error
                integrands[:] = np.nan
            # Most PDEs leave about half of these derivatives zero.
            used = np.repeat(integrands.any(axis=(2, 3)).ravel(), points)
            rows = integrands.reshape(-1, len(batch.cells))[used]
            yield batch, rows.T @ batch.tables.integrate_derivatives[used]

    def jacobian(self, u: PETSc.Vec, out: PETSc.Mat) -> None:
        out.zeroEntries()
        for batch, matrices in self._cell_matrices(u):
            # PETSc skips negative indices: fixed nodes, and other ranks' rows.
            nodes = np.ascontiguousarray(batch.nodes.T)
            columns = self._space.numbers[nodes]
            rows = np.where(nodes < self._space.owned, columns, -1)
            out.setValuesRCV(rows, columns, matrices, addv=True)
        out.assemble()

    def diagonal(self, u: PETSc.Vec) -> Array:
        return self._space.sum_into_nodes(
            (batch.nodes, matrices[:, :: len(batch.nodes) + 1].T)
            for batch, matrices in self._cell_matrices(u)
        ).copy()

    def matrix(self) -> PETSc.Mat:
        """A zero matrix with the Jacobian's pattern."""
        space = self._space
        per_cell, cell_count = space.cell_nodes.shape
        incidence = scipy.sparse.csr_matrix(
            (
                np.ones(space.cell_nodes.size, bool),
                space.cell_nodes.T.ravel(),
                per_cell * np.arange(cell_count + 1),
            ),
            shape=(cell_count, len(space.numbers)),
        )
        free = space.owned + space.ghost_count
        pattern = incidence[:, : space.owned].T.tocsr() @ incidence[:, :free]
        pattern.indices = space.numbers[pattern.indices]
        pattern.has_sorted_indices = False
        pattern.sort_indices()
        rows, columns = (
            a.astype(PETSc.IntType, copy=False) for a in (pattern.indptr, pattern.indices)
        )
        sizes = (space.owned, space.size)
        matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=(rows, columns), comm=space.comm)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return matrix
