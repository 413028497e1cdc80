"""What scikit-fem's forms find in `w`, on one patch."""

from __future__ import annotations

from typing import Any

import numpy as np
from skfem.element import DiscreteField

from .._pde import Array
from .layout import FiniteElementField, Layout
from .parameters import Parameters
from .patches import Patch


class Extras(dict):
    """A form's `w`."""

    def __missing__(self, name: str) -> Any:
        raise KeyError(f"w has no {name!r}; it has {', '.join(self)}")

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None


class Surroundings:
    """Makes `w`. A stack is (components, 1 + dimension, points, cells)."""

    def __init__(self, layout: Layout, patch: Patch, parameters: Parameters) -> None:
        self._layout, self._patch = layout, patch
        self._size = len(patch.rule.weights), len(patch.cells)
        self._extras = {"t": 0.0} | parameters.plain | self._constants()
        for name, values in parameters.on(patch).items():
            given = parameters.varying[name]
            if isinstance(given, FiniteElementField):
                self._extras[name] = self._fields(given.layout, values)
            elif getattr(given, "has_gradient", False):
                both = self.arranged(values)
                self._extras[name] = DiscreteField(both[..., 0, :, :], both[..., 1:, :, :])
            else:
                self._extras[name] = DiscreteField(self.arranged(values))

    def _constants(self) -> dict[str, Any]:
        """The geometry, and the rate of a steady state."""
        patch, key = self._patch, type(self)
        if key not in patch.cache:
            arrays = {"x": patch.x, "h": patch.diameter}
            if patch.rule.normal is not None:
                arrays["n"] = patch.normal
            found = {name: DiscreteField(self.arranged(a)) for name, a in arrays.items()}
            zero = np.zeros((len(self._layout.components), 1 + patch.mesh.dimension, 1, 1))
            patch.cache[key] = found | {"u_t": self._fields(self._layout, zero)}
        return patch.cache[key]

    def arranged(self, values: Any) -> Array:
        """(…, points, cells) as the form gets it."""
        return self._spread(values).swapaxes(-1, -2)

    def _spread(self, values: Any) -> Array:
        shape = np.shape(values)[:-2] + self._size
        return values if np.shape(values) == shape else np.broadcast_to(values, shape)

    def _fields(self, layout: Layout, stack: Array) -> Any:
        fields = layout.as_fields(self.arranged(stack))
        return tuple(fields) if len(fields) > 1 else fields[0]

    def extras(self, stack: Array, rate_stack: Array | None) -> Extras:
        w = Extras(self._extras, u=self._fields(self._layout, stack))
        if rate_stack is not None:
            w["u_t"] = self._fields(self._layout, rate_stack)
        return w
