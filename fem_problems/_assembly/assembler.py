"""The residual and the Jacobian of a PDE, by batched matrix products."""

from __future__ import annotations

from typing import Any

import numpy as np
import skfem
from petsc4py import PETSc

from .._collective import together
from .._pde import PDE, Array, Field, sample
from .cells import Batch, Cells
from .matrices import CellMatrices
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

    def cell_matrices(self, u: PETSc.Vec) -> CellMatrices:
        node_values = self._space.node_values(u)
        for batch in self._cells.batches:
            try:
                with np.errstate(all="ignore"):
                    arguments = self._arguments(batch, node_values)
                    matrices = batch.integrate_slopes(
                        self._physics.derivatives(*arguments, batch.axes)
                    )
            except Exception as error:
                self.failure = error
                matrices = np.full((len(batch.cells), len(batch.nodes) ** 2), np.nan)
            yield batch.cells, matrices

    def diagonal(self, u: PETSc.Vec) -> Array:
        nodes = self._space.cell_nodes
        return self._space.sum_into_nodes(
            (nodes[:, cells].astype(PETSc.IntType), matrices[:, :: len(nodes) + 1].T)
            for cells, matrices in self.cell_matrices(u)
        ).copy()
