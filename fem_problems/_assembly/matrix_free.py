"""A PDE's Jacobian as a PETSc matrix that has no entries."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._pde import Array
from .assembler import Assembler
from .cell_products import (
    ByMatrices,
    ByMeans,
    ByQuadrature,
    CellProduct,
    compacted,
    is_constant_in_cells,
)
from .cells import Batch, Factors, product
from .exchange import NodeValues
from .matrices import CellMatrices, projected
from .pde_terms import Interior
from .reference import Tables
from .space import Space
from .terms import State, Term

# A smoother does without terms below this share of a cell's matrix, as most convection is.
_NEGLIGIBLE = 0.02


def _products(tables: Tables, factors: Factors) -> tuple[CellProduct, CellProduct]:
    """The exact one, and that for smoothing."""
    kind = ByMeans if is_constant_in_cells(factors) else ByQuadrature
    return kind(tables, factors), ByMeans(tables, factors, _NEGLIGIBLE)


class _Sum:
    """The context of a matrix that is a sum over cells."""

    def __init__(self, space: Space, values: NodeValues) -> None:
        """`values` are room for a vector, with zeros at the fixed nodes."""
        self.space, self._values = space, values
        #: The nodes of some cells, and the product on them.
        self.parts: list[tuple[Array, Any]] = []

    def _sum(self, shares: Any, out: PETSc.Vec) -> None:
        with np.errstate(all="ignore"):
            out.array[:] = self.space.sum_into_nodes(shares)[: self.space.owned]

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        values = self.space.node_values(x, self._values)
        self._sum(((nodes, part(values[nodes])) for nodes, part in self.parts), y)
        PETSc.Log.logFlops(2.0 * self.space.layout.size * self.space.cell_nodes.size)


class _Approximation(_Sum):
    def getDiagonal(self, _: PETSc.Mat, out: PETSc.Vec) -> None:
        self._sum(((nodes, part.diagonals(nodes.shape[1])) for nodes, part in self.parts), out)


class MatrixFreeJacobian(_Sum):
    """It keeps the derivatives of the flux and the source at the quadrature points.

    `for_smoothing` has their means over each cell, which makes a product several times cheaper.
    """

    def __init__(self, assembler: Assembler) -> None:
        super().__init__(assembler.space, assembler.space.new_node_values())
        self._assembler, self._approximation = assembler, _Approximation(self.space, self._values)
        self._matrices: list[PETSc.Mat] = []
        self.matrix = self._with_context(self, self.space)
        self.for_smoothing = self._with_context(self._approximation, self.space)

    def _with_context(self, context: Any, columns: Space) -> PETSc.Mat:
        sizes = [(space.owned, space.size) for space in (self.space, columns)]
        self._matrices.append(
            PETSc.Mat().createPython(sizes, context, comm=self.space.comm).setUp()
        )
        return self._matrices[-1]

    def linearize(self, state: State, weights: Array) -> CellMatrices:
        """As it goes, it gives the cells' matrices in the subspace that `weights` interpolate."""
        self.parts, self._approximation.parts = [], []
        in_subspace = functools.cache(lambda tables: tables.of_subspace(weights))
        of_constants: dict[Any, tuple[CellProduct, CellProduct]] = {}

        def of_term(term: Term) -> CellMatrices:
            if not isinstance(term, Interior):
                for cells, matrices in term.matrices(state):
                    part = ByMatrices(matrices, len(weights))
                    self._add(self.space.nodes_of(cells), part, part)
                    yield cells, projected(matrices, weights)
                return
            for batch, factors in term.factors(state):
                if all(factor.size == 1 for factor in factors.values()):
                    compact, numbers = factors, tuple((k, f.item()) for k, f in factors.items())
                    if (key := (batch.tables, numbers)) not in of_constants:
                        of_constants[key] = _products(batch.tables, factors)
                    self._add(batch.nodes, *of_constants[key])
                else:
                    self._add(batch.nodes, *_products(batch.tables, compact := compacted(factors)))
                yield batch.cells, batch.matrices(compact, in_subspace(batch.tables))

        slots = weights.shape[1]
        for cells, matrices in self._assembler.cell_matrices(state, of_term):
            yield cells, matrices[:, : slots * slots]  # those that report a failure are longer
        self.for_smoothing.assemble()

    def _add(self, nodes: Array, exact: CellProduct, rough: CellProduct) -> None:
        self.parts.append((nodes, exact))
        self._approximation.parts.append((nodes, rough))

    def interpolation(self, coarse: Space, weights: Array) -> PETSc.Mat:
        batches = self._assembler.batches or []
        context = CellInterpolation(coarse, self.space, batches, weights, self._values)
        return self._with_context(context, coarse)

    def refuse(self) -> None:
        """Make the solve fail at its next product."""
        everywhere = self.space.nodes_of(slice(None))
        self.parts = [(everywhere, lambda values: np.full(values.shape, np.nan))]

    def close(self) -> None:
        """A traceback can keep a solver alive until the interpreter has ended, and PETSc crashes
        if its matrices still have their Python parts then.
        """
        while self._matrices:
            (matrix := self._matrices.pop()).setType("shell")
            matrix.destroy()
        self.parts = self._approximation.parts = []


class CellInterpolation:
    """The context of the matrix that `interpolation` would assemble, on one mesh.

    Every cell around a node gives it the same value, so their mean is that value.
    """

    def __init__(
        self, coarse: Space, fine: Space, batches: list[Batch], weights: Array, values: NodeValues
    ) -> None:
        self._coarse, self._fine, self._weights = coarse, fine, weights
        self._nodes = [(coarse.nodes_of(batch.cells), batch.nodes) for batch in batches]
        self._values = coarse.new_node_values(), values
        counts = fine.sum_into_nodes((nodes, np.ones(nodes.shape)) for _, nodes in self._nodes)
        self._shares = 1 / counts[: fine.owned]

    def _interpolated(self, x: PETSc.Vec) -> Array:
        values = self._coarse.node_values(x, self._values[0])
        shares = ((fine, product(self._weights, values[coarse])) for coarse, fine in self._nodes)
        sums = self._fine.sum_into_nodes(shares)[: self._fine.owned]
        sums *= self._shares
        return sums

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._interpolated(x)

    def multAdd(self, _: PETSc.Mat, x: PETSc.Vec, v: PETSc.Vec, y: PETSc.Vec) -> None:
        np.add(v.array_r, self._interpolated(x), out=y.array)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        values, weights = self._values[1], np.ascontiguousarray(self._weights.T)
        np.multiply(x.array_r, self._shares, out=values.array[: self._fine.owned])
        self._fine.update_ghosts(values)
        shares = ((coarse, product(weights, values[fine])) for coarse, fine in self._nodes)
        y.array[:] = self._coarse.sum_into_nodes(shares)[: self._coarse.owned]
