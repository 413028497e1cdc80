"""Finite elements whose weak form is a stress times a gradient, assembled in whole arrays."""

import numpy as np
from scipy.sparse import csr_matrix


class Elements:
    """On a basis of scikit-fem. Tensors have their components first, then (element, point)."""

    def __init__(self, basis):
        gradients = np.array([function.grad for function, *_ in basis.basis])
        self._shape, self._weights = gradients.shape[1:], basis.dx
        gradients = gradients.reshape(len(gradients), -1, *basis.dx.shape)
        dofs = basis.element_dofs
        rows, columns = np.broadcast_arrays(
            np.arange(gradients[0].size).reshape(gradients[0].shape), dofs[:, None, :, None]
        )
        self._gradient = csr_matrix((gradients.ravel(), (rows.ravel(), columns.ravel())))
        self._gradient.eliminate_zeros()
        self._divergence = self._gradient.T.tocsr()
        self._trial = gradients.transpose(2, 3, 1, 0).copy()
        weighted = (gradients * basis.dx).transpose(2, 0, 3, 1)
        self._test = weighted.reshape(*dofs.T.shape, -1)
        #: The rows and columns of `stiffness`.
        self.indices = [i.ravel() for i in np.broadcast_arrays(dofs.T[..., None], dofs.T[:, None])]

    def gradient(self, u):
        return (self._gradient @ u).reshape(self._shape)

    def force(self, stress):
        return self._divergence @ (stress * self._weights).ravel()

    def stiffness(self, moduli):
        """From the derivative of the stress by the gradient."""
        count, points, components, dofs = self._trial.shape
        moduli = moduli.reshape(components, components, count, points).transpose(2, 3, 0, 1)
        stresses = np.ascontiguousarray(moduli) @ self._trial
        return (self._test @ stresses.reshape(count, -1, dofs)).ravel()
