"""What kind of form this is, from its values on random functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._pde import Array
from .integrands import ByBasisFunction, ByPoint, Form

# A nudge to u at each point shows a form that mixes points, even where u is 0.
_NUDGE = 1e-3
_SAME, _CLEARLY_DIFFERENT = 1e-11, 1e-6


class Probe:
    def __init__(self, form: Form, plain: ByBasisFunction) -> None:
        self._form, self._plain = form, plain
        random, stack = np.random.default_rng(0), plain.stack
        self._functions = random.uniform(-1, 1, (form.functions, *stack.shape))
        nudges = _NUDGE * (abs(stack).max() or 1) * random.random((2, *stack.shape))
        rate = 0 if plain.rate_stack is None else plain.rate_stack
        self._state = stack + nudges[0], rate + nudges[1]

    def _values(self, plain: Any, state: Any, functions: Any) -> Array:
        """(points, cells)"""
        shape, w = state[0].shape[:1:-1], plain.extras(*state)
        return plain.call(self._form, shape, w, *map(plain.arranged, functions)).T

    def check_form(self, first_cell: ByBasisFunction) -> None:
        """Raises if it is no linear form, or cannot be called on a part of the mesh."""
        name, plain, state = self._form.name, self._plain, self._state
        try:
            for integrand in (first_cell, plain):
                zeros = np.zeros((self._form.functions, *integrand.stack.shape))
                at_zero = self._values(integrand, (integrand.stack, integrand.rate_stack), zeros)
        except ValueError as error:
            if "broadcast" not in str(error) and "one value at each" not in str(error):
                raise
            raise ValueError(
                f"{str(error).strip()}. In {name}, mind that it sees a few cells at a time: data "
                "for the whole mesh must be among the parameters, and values at quadrature points "
                "must be of a Basis with the form's element and intorder"
            ) from error
        if np.iscomplexobj(at_zero):
            raise ValueError(f"{name} gives complex values, and only real ones are supported")
        if (abs(at_zero) > 0).any():
            raise ValueError(f"{name} has a term without the test function")
        try:
            together = self._values(plain, state, self._functions)[:, :1]
            alone = self._values(first_cell, [s[..., :1] for s in state], self._functions[..., :1])
        except Exception:  # the nudge has left the form's domain
            return
        if (abs(alone - together) > _CLEARLY_DIFFERENT * abs(together).max()).any():
            raise ValueError(
                f"{name} depends in one cell on the others, as through a maximum. It sees a few "
                "cells at a time, so such a value must be a parameter"
            )

    def is_pointwise(self, by_point: ByPoint) -> bool:
        """Whether both ways of calling it agree."""
        *trial, test = self._functions
        try:
            expected = self._values(self._plain, self._state, self._functions).ravel()
            w = by_point.extras(*self._state)
            factors = by_point.factors(self._form, w, *map(by_point.arranged, trial))
        except Exception:  # whatever the form makes of other shapes
            return False
        terms = factors * test.reshape(factors.shape)
        sizes, found = abs(terms).sum(axis=0), terms.sum(axis=0)
        # Where a wild step has left the form's domain, both give no number.
        is_void = ~np.isfinite(found) & ~np.isfinite(expected)
        return bool(
            (is_void | (abs(found - expected) <= _SAME * sizes[~is_void].max(initial=0))).all()
        )
