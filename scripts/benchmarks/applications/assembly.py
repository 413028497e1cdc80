"""Finite volumes on a rectangle, and sparse matrices from entries that may repeat."""

import numpy as np
from petsc4py import PETSc


class Pattern:
    """A matrix whose entries always come in the same order. Fixed rows are the identity's."""

    def __init__(self, rows, columns, block_size=1, fixed=()):
        size = rows.max() + 1
        keys, self._slots = np.unique(rows.astype(np.int64) * size + columns, return_inverse=True)
        rows, columns = np.divmod(keys, size)
        starts = np.searchsorted(rows, np.arange(size + 1))
        self._csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType)
        self._fixed = np.flatnonzero(np.isin(rows, fixed))
        self._identity = (rows == columns)[self._fixed]
        self.matrix = PETSc.Mat().createAIJ(size, block_size, comm=PETSc.COMM_SELF)
        self.matrix.setPreallocationCSR(self._csr)

    def fill(self, entries):
        values = np.bincount(self._slots, entries)
        values[self._fixed] = self._identity
        self.matrix.setValuesCSR(*self._csr, values)
        self.matrix.assemble()


def edges(length, cells):
    return np.linspace(0, length, round(cells) + 1)


class Grid:
    """Cells of unit depth between the given edges. Each inner face leads from cell a to cell b."""

    def __init__(self, x_edges, y_edges):
        centres = ((ends[1:] + ends[:-1]) / 2 for ends in (x_edges, y_edges))
        self.x, self.y = (values.ravel() for values in np.meshgrid(*centres))
        self.dx, self.dy = (v.ravel() for v in np.meshgrid(np.diff(x_edges), np.diff(y_edges)))
        self.volume, self.size = self.dx * self.dy, self.x.size
        index = np.arange(self.size).reshape(len(y_edges) - 1, -1)
        self.left, self.right, self.bottom, self.top = index[:, 0], index[:, -1], *index[[0, -1]]
        self.a = a = np.r_[index[:, :-1].ravel(), index[:-1].ravel()]
        self.b = b = np.r_[index[:, 1:].ravel(), index[1:].ravel()]
        area = np.where(b - a == 1, self.dy[a], self.dx[a])
        #: A face's area over the distance between its cells.
        self.conductance = area / np.hypot(self.x[b] - self.x[a], self.y[b] - self.y[a])

    def transmissibility(self, coefficient):
        return self.conductance * 2 / (1 / coefficient[self.a] + 1 / coefficient[self.b])

    def outflow(self, flux):
        return np.bincount(self.a, flux, self.size) - np.bincount(self.b, flux, self.size)

    def indices(self, fields=1):
        """The rows and columns of `entries`, with the fields interlaced."""
        cells, a, b = np.arange(self.size), self.a, self.b
        equation, unknown = np.indices((fields, fields, 1))[:2]
        rows = fields * np.r_[cells, a, a, b, b] + equation
        columns = fields * np.r_[cells, a, b, a, b] + unknown
        return rows.ravel(), columns.ravel()

    def blocks(self, fields):
        """Zeros for the three arguments of `entries`."""
        return (np.zeros((fields, fields, n)) for n in (self.size, self.a.size, self.a.size))

    @staticmethod
    def entries(local, by_a, by_b):
        """From derivatives of the cells' own terms and the fluxes, as (equation, unknown, item)."""
        return np.concatenate([local, by_a, by_b, -by_a, -by_b], axis=-1).ravel()
