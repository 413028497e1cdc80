"""A PDE's pointwise flux and source, checked, and their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._pde import PDE, Array
from .derivatives import Outputs, slopes, step_for
from .functions import Function

#: The parameters at the points, and a function that gives x there.
Setting = tuple[Mapping[str, Any], Callable[[], Array]]


class Physics:
    """Gives (flux, source). None stands for zero."""

    def __init__(self, pde: PDE, dimension: int) -> None:
        self._flux, self._dimension = Function(pde.flux, 2), dimension
        self._source = None if pde.source is None else Function(pde.source, 2)

    def __call__(self, u: Array, grad: Array, setting: Setting) -> tuple[Array, Array | None]:
        flux = self._flux((u, grad), *setting)
        if getattr(flux, "shape", None) != grad.shape:
            flux = self._as_vector(flux, u)
        if self._source is None:
            return flux, None
        source = self._source((u, grad), *setting)
        if getattr(source, "shape", None) != u.shape:
            source = self._as_scalar(source, u)
        return flux, source

    @staticmethod
    def _as_scalar(source: Any, u: Array) -> Array:
        if source is None or np.ndim(source) > 0:
            raise ValueError("the source must have the shape of u, or be a number")
        return np.full(u.shape, source)

    def _as_vector(self, flux: Any, u: Array) -> Array:
        if not isinstance(flux, list | tuple) or len(flux) != self._dimension:
            raise ValueError(
                f"the flux must have the shape of grad, or be a list of {self._dimension} "
                "components"
            )
        return np.array(np.broadcast_arrays(u, *flux)[1:])

    def derivatives(self, u: Array, grad: Array, setting: Setting, axes: Array) -> list[Outputs]:
        """(flux, source) differentiated by u, then by ∇u along each axis."""
        grad_step = step_for(np.sqrt(np.square(grad).sum(axis=0)))
        steps = [grad_step / np.sqrt(np.square(axis).sum(axis=0)) for axis in axes]

        def moved(amounts: list[Any]) -> Outputs:
            along = [a * axis for a, axis in zip(amounts[1:], axes, strict=True) if np.any(a)]
            return self(u + amounts[0] if np.any(amounts[0]) else u, sum(along, grad), setting)

        return slopes(moved, [step_for(abs(u)), *steps])
