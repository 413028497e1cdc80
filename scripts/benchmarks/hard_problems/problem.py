"""The interface that every hard problem has, and the test of its roots."""

import numpy as np
from scipy.sparse import csr_matrix, diags
from scipy.sparse.linalg import splu

_ROOT_TOLERANCE = 1e-4


def _elimination_ranks(rows, columns, multipliers):
    """By minimum degree, with each multiplier after the unknowns that it constrains."""
    graph = csr_matrix((np.ones(rows.size), (rows, columns)))
    dominant = (graph + diags(np.full(graph.shape[0], float(rows.size)))).tocsc()
    ranks = splu(dominant, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c.astype(float)
    constraints = np.isin(rows, multipliers) & ~np.isin(columns, multipliers)
    np.maximum.at(ranks, rows[constraints], ranks[columns[constraints]] + 0.5)
    return np.argsort(np.argsort(ranks, kind="stable"))


class Problem:
    """f(x) = 0, where f is a sum of terms, and the `fixed` unknowns keep their starting values.

    The unknowns are renumbered so that LU in their natural order has little fill and needs no
    pivoting, even for a saddle point. The arguments here are all in the family's own numbering.
    """

    def __init__(self, terms, start, fields, is_physical=None, fixed=(), multipliers=()):
        self._terms, self._is_physical = terms, is_physical
        rows, columns = np.hstack([term.indices for term in terms]).astype(np.int64)
        self._ranks = ranks = _elimination_ranks(rows, columns, multipliers)
        self._order = np.argsort(ranks)
        self._fixed = ranks[np.asarray(fixed, int)]
        self.start = np.asarray(start, float)[self._order]
        #: The indices of each field. The components of a vector are one field.
        self.fields = {name: ranks[np.ravel(indices)] for name, indices in fields.items()}
        size = ranks.size
        keys, self._slots = np.unique(ranks[rows] * size + ranks[columns], return_inverse=True)
        rows, columns = np.divmod(keys, size)
        self._pattern = columns.astype("i"), np.searchsorted(rows, np.arange(size + 1)).astype("i")
        self._fixed_slots = np.flatnonzero(np.isin(rows, self._fixed))
        self._identity = (rows == columns)[self._fixed_slots]

    def residual(self, x):
        own, f = x[self._ranks], np.zeros(x.size)
        with np.errstate(all="ignore"):
            for term in self._terms:
                term.add_residual(own, f)
        f = f[self._order]
        f[self._fixed] = x[self._fixed] - self.start[self._fixed]
        return f

    def jacobian(self, x):
        """In CSR form. The pattern never changes, and has the whole diagonal."""
        own = x[self._ranks]
        with np.errstate(all="ignore"):
            values = np.bincount(self._slots, np.hstack([t.entries(own) for t in self._terms]))
        values[self._fixed_slots] = self._identity
        return csr_matrix((values, *self._pattern), (x.size, x.size), copy=True)

    def is_physical(self, x):
        """Whether a root is one that nature could show."""
        return self._is_physical is None or bool(self._is_physical(x[self._ranks]))

    def is_small(self, change, x, tolerance):
        """In each field, against the field's range, so that no unit or offset can hide it."""
        return all(
            abs(change[field]).max() <= tolerance * np.ptp(x[field])
            for field in self.fields.values()
        )

    def is_root(self, x):
        """Whether Newton's correction, by SciPy's LU with pivoting, is small in each field."""
        f, jacobian = self.residual(x), self.jacobian(x)
        sizes = abs(jacobian).max(axis=1).toarray().ravel()
        if not (np.isfinite(f).all() and np.isfinite(jacobian.data).all() and sizes.all()):
            return False
        try:
            correction = splu((diags(1 / sizes) @ jacobian).tocsc()).solve(f / sizes)
        except RuntimeError:  # it is singular
            return False
        return self.is_small(correction, x, _ROOT_TOLERANCE)
