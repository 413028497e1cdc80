"""A PDE's pointwise flux and source, checked, and their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._pde import PDE, Array
from .affine import linear_parts
from .derivatives import slopes, step_for
from .functions import Function

#: The parameters at the points, and a function that gives x there.
Setting = tuple[Mapping[str, Any], Callable[[], Array]]
#: By u, then by each component of ∇u. None stands for zero, and a constant has one point.
Slopes = list[Array | None]

# Of the terms' sizes: what rounding may leave between their sum and the whole.
_SAME = 1e-12


class Law:
    """The flux or the source."""

    def __init__(self, function: Any, shaped: Callable[[Any, Array, Array], Array]) -> None:
        self.function, self._shaped = Function(function, 2), shaped
        self._is_affine: bool | None = None

    def __call__(self, u: Array, grad: Array, setting: Setting) -> Array:
        return self._shaped(self.function((u, grad), *setting), u, grad)

    def slopes(self, u: Array, grad: Array, setting: Setting) -> Slopes:
        if (proved := self.affine_slopes(grad.shape, setting)) is not None:
            return proved

        def moved(amounts: list[Any]) -> list[Array]:
            return [self(*_moved(u, grad, amounts), setting)]

        grad_step = step_for(np.sqrt(np.square(grad).sum(axis=0)))
        found = slopes(moved, [step_for(abs(u)), *[grad_step] * len(grad)])
        return [None if slope is None else _one_if_constant(slope) for (slope,) in found]

    def affine_slopes(self, shape: tuple[int, ...], setting: Setting) -> Slopes | None:
        """None once the law has not proved affine. `shape` is that of ∇u."""
        if self._is_affine is False:
            return None
        try:
            parts = linear_parts(lambda *at: self.function(at, *setting), shape[0])
            found = [_on_points(part, shape[1:]) if part.any() else None for part in parts]
            self._is_affine = self._is_affine or self._adds_up(found, shape, setting)
        except Exception:  # if it is an error of the law's own, real arguments meet it too
            self._is_affine = False
        return found if self._is_affine else None

    def _adds_up(self, found: Slopes, shape: tuple[int, ...], setting: Setting) -> bool:
        """A law could tell a stand-in from an array, and do something else."""
        at = np.random.default_rng(0).random((1 + shape[0], *shape[1:]))
        terms = [slope * value for slope, value in zip(found, at, strict=True) if slope is not None]
        terms.append(self.at_zero(shape, setting))
        excess = self(at[0], at[1:], setting) - sum(terms)
        return bool((abs(excess) <= _SAME * sum(map(abs, terms))).all())

    def at_zero(self, shape: tuple[int, ...], setting: Setting) -> Array:
        return self(np.zeros(shape[1:]), np.zeros(shape), setting)


def _one_if_constant(slope: Array) -> Array:
    first = slope[..., :1, :1]
    return first.copy() if (slope == first).all() else slope


def _on_points(slope: Array, size: tuple[int, ...]) -> Array:
    if slope.shape[-2:] == (1, 1):
        return slope
    return _one_if_constant(np.broadcast_to(slope, slope.shape[:-2] + size))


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
        self._flux = Law(pde.flux, _as_vector)
        self._source = None if pde.source is None else Law(pde.source, _as_scalar)
        self.laws = [law for law in (self._flux, self._source) if law]

    def __call__(self, u: Array, grad: Array, setting: Setting) -> tuple[Array, Array | None]:
        flux = self._flux(u, grad, setting)
        return flux, self._source(u, grad, setting) if self._source else None

    def derivatives(self, u: Array, grad: Array, setting: Setting) -> tuple[Slopes, Slopes]:
        nothing: Slopes = [None] * (1 + len(grad))
        of_flux = self._flux.slopes(u, grad, setting)
        return of_flux, self._source.slopes(u, grad, setting) if self._source else nothing
