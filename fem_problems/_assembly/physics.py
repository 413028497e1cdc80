"""A PDE's pointwise flux and source, checked, and their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._pde import PDE, Array
from .derivatives import slopes, step_for
from .functions import Function

#: The parameters at the points, and a function that gives x there.
Setting = tuple[Mapping[str, Any], Callable[[], Array]]
#: By u, then by each component of ∇u. None stands for zero, and a constant has one point.
Slopes = list[Array | None]

# Of a value: what rounding may leave of a linear law's difference.
_ROUNDING = 1e-14


class _Law:
    """The flux or the source."""

    def __init__(self, function: Any, shaped: Callable[[Any, Array, Array], Array]) -> None:
        self._function, self._shaped = Function(function, 2), shaped
        #: Its slopes at the last points, if they were the same at all of them.
        self._constants: Slopes | None = None

    def __call__(self, u: Array, grad: Array, setting: Setting) -> Array:
        return self._shaped(self._function((u, grad), *setting), u, grad)

    def slopes(self, u: Array, grad: Array, setting: Setting) -> Slopes:
        if self._constants is not None and self._is_linear(u, grad, setting, self._constants):
            return self._constants

        def moved(amounts: list[Any]) -> list[Array]:
            return [self(*_moved(u, grad, amounts), setting)]

        grad_step = step_for(np.sqrt(np.square(grad).sum(axis=0)))
        found = [slope for (slope,) in slopes(moved, [step_for(abs(u)), *[grad_step] * len(grad)])]
        firsts = [None if slope is None else slope[..., :1, :1].copy() for slope in found]
        is_constant = all(
            s is None or (s == first).all() for s, first in zip(found, firsts, strict=True)
        )
        self._constants = firsts if is_constant else None
        return firsts if is_constant else found

    def _is_linear(self, u: Array, grad: Array, setting: Setting, constants: Slopes) -> bool:
        """With these slopes at every point, to rounding. That is far cheaper than finding them."""
        sizes = [abs(u).max() or 1.0, *[abs(grad).max() or 1.0] * len(grad)]
        # Unrelated shares of each argument, so that no two errors cancel.
        amounts = [1e-3 * size / np.sqrt(2 + index) for index, size in enumerate(sizes)]
        value = self(u, grad, setting)
        change = sum(s * a for s, a in zip(constants, amounts, strict=True) if s is not None)
        excess = self(*_moved(u, grad, amounts), setting) - value - change
        return bool(abs(excess).max() <= _ROUNDING * (abs(value).max() + np.max(np.abs(change))))


def _moved(u: Array, grad: Array, amounts: list[Any]) -> tuple[Array, Array]:
    """An amount that is the integer 0 leaves its argument as it is."""
    moving = [index for index, amount in enumerate(amounts[1:]) if not isinstance(amount, int)]
    if moving:
        grad = grad.astype(np.result_type(*amounts[1:]))
        for index in moving:
            grad[index] += amounts[1 + index]
    return u if isinstance(amounts[0], int) else u + amounts[0], grad


def _as_scalar(source: Any, u: Array, grad: Array) -> Array:
    if getattr(source, "shape", None) == u.shape:
        return source
    if source is None or np.ndim(source) > 0:
        raise ValueError("the source must have the shape of u, or be a number")
    return np.full(u.shape, source)


def _as_vector(flux: Any, u: Array, grad: Array) -> Array:
    if getattr(flux, "shape", None) == grad.shape:
        return flux
    if not isinstance(flux, list | tuple) or len(flux) != len(grad):
        raise ValueError(
            f"the flux must have the shape of grad, or be a list of {len(grad)} components"
        )
    return np.array(np.broadcast_arrays(u, *flux)[1:])


class Physics:
    """Gives (flux, source). None stands for zero."""

    def __init__(self, pde: PDE) -> None:
        self._flux = _Law(pde.flux, _as_vector)
        self._source = None if pde.source is None else _Law(pde.source, _as_scalar)

    def __call__(self, u: Array, grad: Array, setting: Setting) -> tuple[Array, Array | None]:
        flux = self._flux(u, grad, setting)
        return flux, self._source(u, grad, setting) if self._source else None

    def derivatives(self, u: Array, grad: Array, setting: Setting) -> tuple[Slopes, Slopes]:
        nothing: Slopes = [None] * (1 + len(grad))
        of_flux = self._flux.slopes(u, grad, setting)
        return of_flux, self._source.slopes(u, grad, setting) if self._source else nothing
