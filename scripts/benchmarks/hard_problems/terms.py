"""Residuals as sums of pointwise laws, whose exact derivatives come from complex steps."""

import inspect

import numpy as np
from scipy.sparse import csr_matrix

_STEP = 1e-100


class Term:
    """Bᵀ W law(B x), where B gives the law's arguments at the points of each element.

    The shapes are (element, dof) for `dofs`, (argument, element, point, dof) for `operator`, and
    (element, point) for `weights`. The law returns one value for each argument. It must be analytic
    between its kinks, and choose its branches by real parts.
    """

    def __init__(self, law, dofs, operator, weights):
        self._law, self._weights, self._shape = law, weights, operator.shape[:3]
        rows, columns = np.broadcast_arrays(
            np.arange(np.prod(self._shape)).reshape(*self._shape, 1), dofs[:, None]
        )
        self._unknowns, columns = np.unique(columns.ravel(), return_inverse=True)
        self._gather = csr_matrix((operator.ravel(), (rows.ravel(), columns)))
        self._gather.eliminate_zeros()
        self._scatter = self._gather.T.tocsr()
        self._trial = operator.transpose(1, 2, 0, 3).copy()
        self._test = (operator * weights[..., None]).transpose(1, 3, 2, 0).reshape(*dofs.shape, -1)
        #: The rows and columns of `entries`.
        self.indices = [i.ravel() for i in np.broadcast_arrays(dofs[..., None], dofs[:, None])]

    def arguments(self, x):
        return (self._gather @ x[self._unknowns]).reshape(self._shape)

    def _evaluate(self, arguments):
        values = np.empty_like(arguments)
        for value, result in zip(values, self._law(*arguments), strict=True):
            value[...] = result
        return values

    def add_residual(self, x, f):
        values = self._evaluate(self.arguments(x)) * self._weights
        f[self._unknowns] += self._scatter @ values.ravel()

    def entries(self, x):
        steps = 1j * _STEP * np.eye(self._shape[0])[..., None, None]
        slopes = self._evaluate(self.arguments(x)[:, None] + steps).imag / _STEP
        products = np.ascontiguousarray(slopes.transpose(2, 3, 0, 1)) @ self._trial
        return (self._test @ products.reshape(len(products), -1, products.shape[-1])).ravel()


def coupling(law, *unknowns, weights=1.0):
    """A term for cells, faces, bars or devices: the law adds to the rows of its own arguments.

    Each of `unknowns` has an index for each item. Arrays in the law have the shape (item, 1).
    """
    dofs = np.column_stack(np.broadcast_arrays(*unknowns))
    count, size = dofs.shape
    identity = np.broadcast_to(np.eye(size)[:, None, None], (size, count, 1, size))
    return Term(law, dofs, identity, np.broadcast_to(weights, count)[:, None])


class Space:
    """Scalar fields one after another, each on a basis of scikit-fem with the same quadrature."""

    def __init__(self, **bases):
        self._bases, self.fields, self.size = bases, {}, 0
        for name, basis in bases.items():
            self.fields[name] = self.size + np.arange(basis.N)
            self.size += basis.N

    def where(self, name, condition):
        """The unknowns of a field whose nodes meet `condition(x, y)`."""
        return self.fields[name][condition(*self._bases[name].doflocs)]

    def integral(self, law, boundary=None):
        """A weak form, over the mesh or over the boundary's facets that meet `boundary(x, y)`.

        The names of the law's arguments say what they are: `u` is a field, and `u_x` and `u_y` are
        its derivatives. The law returns what multiplies the same parts of the test functions.
        """
        parts = [name.partition("_")[::2] for name in inspect.signature(law).parameters]
        bases = {name: self._bases[name] for name, _ in parts}
        if boundary:
            mesh = bases[parts[0][0]].mesh
            facets = mesh.facets_satisfying(lambda point: boundary(*point), boundaries_only=True)
            bases = {name: basis.boundary(facets) for name, basis in bases.items()}
        dofs = np.vstack([self.fields[name][basis.element_dofs] for name, basis in bases.items()]).T
        functions = [(name, shape) for name, basis in bases.items() for shape, *_ in basis.basis]
        weights = bases[parts[0][0]].dx
        operator = np.zeros((len(parts), *weights.shape, len(functions)))
        for row, (name, axis) in zip(operator, parts, strict=True):
            for dof, (owner, shape) in enumerate(functions):
                if owner == name:
                    row[..., dof] = shape.grad["xy".index(axis)] if axis else shape
        return Term(law, dofs, operator, weights)


def positive_part(value):
    return np.where(value.real > 0, value, 0)
