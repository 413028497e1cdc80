"""A scikit-fem form on one patch, called in one of two ways.

`ByBasisFunction` calls it as scikit-fem does, once for each test function. Most forms are
pointwise, though, and a form is linear in its test function. So `ByPoint` lays all the points in a
row, and puts unit test values and gradients along the axis of the cells. One call then gives the
factor of each, and the work that depends on u alone is done once.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._pde import Array
from .derivatives import slopes, step_for
from .extras import Extras, Surroundings
from .layout import Layout
from .parameters import Parameters
from .patches import Patch


class Form(NamedTuple):
    function: Callable[..., Any]
    #: 1 if it is linear, 2 if bilinear.
    functions: int
    #: For messages.
    name: str


class Integrand(Surroundings, ABC):
    """u and its rate are (slots, cells)."""

    def __init__(
        self, layout: Layout, patch: Patch, parameters: Parameters, u: Array, rate: Array | None
    ) -> None:
        super().__init__(layout, patch, parameters)
        self._u, self._rate = u, rate
        self.stack = patch.evaluate(layout, u)
        self.rate_stack = None if rate is None else patch.evaluate(layout, rate)

    def call(self, form: Form, shape: tuple[int, int], w: Extras, *functions: Array) -> Array:
        """The functions are stacks that are already arranged."""
        fields = [field for stack in functions for field in self._layout.as_fields(stack)]
        values = form.function(*fields, w)
        sizes = zip(np.shape(values)[::-1], shape[::-1], strict=False)
        if values is None or np.ndim(values) > 2 or any(n not in (1, m) for n, m in sizes):
            found = "nothing" if values is None else f"the shape {np.shape(values)}"
            raise ValueError(
                f"{form.name} must give one value at each quadrature point, in the shape "
                f"(cells, points) = {shape}, and it gives {found}"
            )
        return np.broadcast_to(values, shape)

    @abstractmethod
    def vector(self, form: Form) -> Array:
        """(slots, cells)"""

    @abstractmethod
    def matrices(self, bilinear: Form) -> Array:
        """(cells, slots, slots)"""

    @abstractmethod
    def derivative(self, form: Form, of_u: float, of_rate: float) -> Array:
        """(cells, slots, slots), where u and its rate move together in this proportion."""


class ByBasisFunction(Integrand):
    def _basis(self) -> list[Array]:
        ones = np.ones(self._size[1])
        units = (np.outer(unit, ones) for unit in np.eye(self._layout.size))
        return [self.arranged(self._patch.evaluate(self._layout, unit)) for unit in units]

    def _integrals(self, form: Form, w: Extras, tests: list[Array], *trial: Array) -> Array:
        shape, measure = self._size[::-1], self._patch.measure.T
        return np.array([(self.call(form, shape, w, *trial, v) * measure).sum(1) for v in tests])

    def vector(self, form: Form) -> Array:
        return self._integrals(form, self.extras(self.stack, self.rate_stack), self._basis())

    def matrices(self, bilinear: Form) -> Array:
        w, basis = self.extras(self.stack, self.rate_stack), self._basis()
        return np.array([self._integrals(bilinear, w, basis, trial) for trial in basis]).T

    def derivative(self, form: Form, of_u: float, of_rate: float) -> Array:
        basis, steps = self._basis(), np.empty(self._u.shape)
        moving = self._u if of_u or self._rate is None else self._rate / of_rate
        for component in self._layout.components:
            steps[component.slots] = step_for(abs(moving[component.slots]))

        def moved(amounts: list[Any]) -> list[Array]:
            rows = np.array([np.broadcast_to(amount, self._size[1]) for amount in amounts])
            change = self._patch.evaluate(self._layout, rows)
            rate = None if self.rate_stack is None else self.rate_stack + of_rate * change
            return [self._integrals(form, self.extras(self.stack + of_u * change, rate), basis)]

        zero = np.zeros(self._u.shape)
        return np.array([zero if s is None else s for (s,) in slopes(moved, list(steps))]).T


class PointFactors(Surroundings):
    """With all the points in a row."""

    def arranged(self, values: Any) -> Array:
        return self._spread(values).reshape(*np.shape(values)[:-2], 1, -1)

    def signature(self, form: Form) -> Array:
        """What a form that does not read u gives, for unit tests and one trial function."""
        shape = len(self._layout.components), 1 + self._patch.mesh.dimension
        count = shape[0] * shape[1]
        trial = np.sqrt(np.arange(count) + np.pi).reshape(*shape, 1, 1)  # nothing cancels in it
        stacks = [trial, np.eye(count).reshape(*shape, count, 1)][-form.functions :]
        fields = [field for stack in stacks for field in self._layout.as_fields(stack)]
        return np.array(form.function(*fields, Extras(self._extras)))


class ByPoint(PointFactors, Integrand):
    def factors(self, form: Form, w: Extras, *trial: Array) -> Array:
        """(units, all points)"""
        count = len(self.stack) * self.stack.shape[1]
        units = np.eye(count).reshape(*self.stack.shape[:2], count, 1)
        return self.call(form, (count, self._size[0] * self._size[1]), w, *trial, units)

    def vector(self, form: Form) -> Array:
        patch, shares = self._patch, np.empty(self._u.shape)
        factors = self.factors(form, self.extras(self.stack, self.rate_stack))
        for component, own in zip(
            self._layout.components, factors.reshape(self.stack.shape), strict=True
        ):
            table = patch.rule.table(component.element).reshape(-1, len(component.slots))
            weighed = patch.pull_back(own * patch.measure)
            shares[component.slots] = table.T @ weighed.reshape(len(table), -1)
        return shares

    def matrices(self, bilinear: Form) -> Array:
        return self.integrated(self.factors_of_trials(bilinear))

    def factors_of_trials(self, bilinear: Form) -> list[Array]:
        w, count = self.extras(self.stack, self.rate_stack), len(self.stack) * self.stack.shape[1]
        units = np.eye(count).reshape(count, *self.stack.shape[:2], 1, 1)
        return [self.factors(bilinear, w, unit) for unit in units]

    def derivative(self, form: Form, of_u: float, of_rate: float) -> Array:
        moving = self.stack if of_u or self.rate_stack is None else self.rate_stack / of_rate
        steps, first = [], 0
        for field in self._layout.fields:
            sizes, first = (
                abs(self.arranged(moving[first : first + len(field)])),
                first + len(field),
            )
            value, grad = step_for(sizes[:, 0].max(axis=0)), step_for(sizes[:, 1:].max(axis=(0, 1)))
            steps += [value, *[grad] * (moving.shape[1] - 1)] * len(field)

        def shifted(stack: Any, weight: float, amounts: list[Any]) -> Any:
            if stack is None or not weight:
                return stack
            stack = stack.astype(complex if any(isinstance(a, complex) for a in amounts) else float)
            for row, amount in zip(stack.reshape(len(amounts), 1, -1), amounts, strict=True):
                if not isinstance(amount, int):
                    row += weight * amount
            return stack

        def moved(amounts: list[Any]) -> list[Array]:
            stacks = shifted(self.stack, of_u, amounts), shifted(self.rate_stack, of_rate, amounts)
            return [self.factors(form, self.extras(*stacks))]

        return self.integrated([slope for (slope,) in slopes(moved, steps)])

    def integrated(self, factors: list[Any]) -> Array:
        """From those of each trial unit, where None stands for zero."""
        patch, components, width = self._patch, self._layout.components, self.stack.shape[1]
        is_constant = all(f is None or not f.strides[-1] for f in factors)
        size = *self.stack.shape[:2], *((1, 1) if is_constant else self._size)
        zero, points = np.broadcast_to(0.0, size), slice(1 if is_constant else None)
        factors = [zero if f is None else f[:, points].reshape(size) for f in factors]
        # Then the sum over the points can be taken in the table.
        is_summed = is_constant and len(patch.volume) == 1
        total = np.zeros((self._size[1], self._layout.size, self._layout.size))
        for n, trial in enumerate(components):
            for m, test in enumerate(components):
                block = np.array([f[m] for f in factors[n * width : (n + 1) * width]])
                if block.any():
                    block = block * (patch.volume if is_summed else patch.measure)
                    block = patch.pull_back(patch.pull_back(block.swapaxes(0, 1)).swapaxes(0, 1))
                    pairs = patch.rule.pairs(test.element, trial.element)
                    if is_summed:
                        pairs = patch.rule.weights @ pairs.reshape(width**2, self._size[0], -1)
                    entries = block.reshape(len(pairs), -1).T @ pairs
                    shape = -1, len(test.slots), len(trial.slots)
                    total[:, test.slots[:, None], trial.slots] = entries.reshape(shape)
        return total
