"""A proof that a form or a law is affine in u and its rate, by calling it with stand-ins for them.

A stand-in bears only sums, and products with what does not depend on u. Anything else raises.
It carries the part of its value that is linear in u, so the call gives the bilinear form as well.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from skfem.element import DiscreteField

from .._pde import Array
from .integrands import Form
from .layout import Layout

_SUMS = np.add, np.subtract, np.negative, np.positive
_PRODUCTS = np.multiply, np.einsum
# These are linear in their first argument.
_OF_ONE_ARRAY = np.true_divide, np.sum, np.transpose, np.swapaxes, np.trace


class _Linear(NDArrayOperatorsMixin):
    """It has no length, so that `np.array` keeps it whole, as one object."""

    div = curl = hess = None

    def __init__(self, part: Any, grad: _Linear | None = None) -> None:
        self.part, self.grad = np.asarray(part), grad
        self.shape, self.ndim = self.part.shape, self.part.ndim

    @property
    def value(self) -> _Linear:
        return self

    def __getitem__(self, index: Any) -> _Linear:
        return _Linear(self.part[index])

    def __iter__(self) -> Iterator[_Linear]:
        return map(_Linear, self.part)

    def __bool__(self) -> bool:
        raise TypeError("the form branches on u")

    # Where another name sees a change in place, the parts no longer add up, which is checked.
    __iadd__, __isub__ = NDArrayOperatorsMixin.__add__, NDArrayOperatorsMixin.__sub__
    __imul__, __itruediv__ = NDArrayOperatorsMixin.__mul__, NDArrayOperatorsMixin.__truediv__

    def sum(self, axis: Any) -> _Linear:
        return _Linear(self.part.sum(axis))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            return NotImplemented
        return self.__array_function__(ufunc, (), inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        arguments = [_stacked(argument) for argument in arguments]
        is_linear = [isinstance(argument, _Linear) for argument in arguments]
        parts = [getattr(argument, "part", argument) for argument in arguments]
        if options.keys() - {"axis", "axes", "axis1", "axis2"}:
            return NotImplemented
        if function in _SUMS or (function is np.where and not is_linear[0]):
            first = int(function is np.where)
            shape = np.broadcast_shapes(*map(np.shape, parts))
            parts[first:] = [
                part if own else 0.0 for part, own in zip(parts, is_linear, strict=True)
            ][first:]
            return _Linear(_spread(function(*parts), shape))
        if sum(is_linear) == 1 and (
            function in _PRODUCTS or (function in _OF_ONE_ARRAY and is_linear[0])
        ):
            return _Linear(function(*parts, **options))
        return NotImplemented


def _spread(values: Array, shape: tuple[int, ...]) -> Array:
    """Over the leading axes, which may yet be indexed. Over the points it may stay constant."""
    own = (1,) * (len(shape) - values.ndim) + values.shape
    return np.broadcast_to(values, shape[:-2] + own[-2:]).copy()


def _stacked(given: Any) -> Any:
    """An array of stand-ins, as scikit-fem's `eye` makes, as one."""
    if isinstance(given, list | tuple) and any(isinstance(entry, _Linear) for entry in given):
        raise TypeError("a list of stand-ins")
    if not (isinstance(given, np.ndarray) and given.dtype == object):
        return given
    parts = np.broadcast_arrays(*(entry.part for entry in given.ravel()))
    return _Linear(np.reshape(parts, given.shape + parts[0].shape))


def _linear_part(value: Any) -> Array:
    if isinstance(value, list | tuple):
        return np.array(np.broadcast_arrays(*map(_linear_part, value)))
    if isinstance(value := _stacked(value), _Linear):
        return value.part
    return np.zeros((*np.shape(value)[:-2], 1, 1))


def linear_parts(law: Callable[[Any, Any], Any], dimension: int) -> list[Array]:
    """The slopes of a function of u and ∇u: by u, then by each component of ∇u."""
    units = np.eye(1 + dimension)[..., None, None]
    return [_linear_part(law(_Linear(unit[0]), _Linear(unit[1:]))) for unit in units]


def split(residual: Form, layout: Layout) -> dict[str | None, Form]:
    """The bilinear forms in "u" and "u_t", and under None the load."""
    count = len(layout.fields)
    zeros = layout.as_fields(np.zeros((len(layout.components), 1 + layout.shape.dimension, 1, 1)))

    def packed(fields: list[Any]) -> Any:
        return tuple(fields) if count > 1 else fields[0]

    def stand_in(field: DiscreteField) -> _Linear:
        return _Linear(field, _Linear(field.grad))

    def bilinear(operand: str) -> Form:
        def function(*arguments: Any) -> Any:
            trial, tests, w = arguments[:count], arguments[count:-1], arguments[-1]
            for name in ("u", "u_t"):
                w[name] = packed(list(map(stand_in, trial if name == operand else zeros)))
            if isinstance(values := residual.function(*tests, w), _Linear):
                return values.part
            if np.asarray(values).dtype == object:
                raise TypeError("the form does not give numbers")
            return 0.0

        return Form(function, 2, residual.name)

    def load(*arguments: Any) -> Any:
        arguments[-1]["u"] = arguments[-1]["u_t"] = packed(zeros)
        return -residual.function(*arguments)

    return {"u": bilinear("u"), "u_t": bilinear("u_t"), None: Form(load, 1, residual.name)}
