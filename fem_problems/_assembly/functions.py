"""Users' functions and values: which arguments they take, and what they say of a component."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._pde import Array
from .layout import Component


class Function:
    """It takes some leading arguments, then perhaps x, and parameters by their names."""

    def __init__(self, function: Callable[..., Any], leading: int) -> None:
        if not callable(function):
            raise TypeError(f"a function is needed here, not {function!r}")
        self._function = function
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except ValueError:  # a built-in
            arguments = []
        self._further = arguments[leading:] or [p for p in arguments if p.kind == p.VAR_POSITIONAL]

    def names_in(self, known: Mapping[str, Any]) -> list[str]:
        """The time is 0 for a function that needs it before it is known."""
        return [
            p.name
            for p in self._further
            if p.name in known or (p.name == "t" and p.default is p.empty)
        ]

    def takes_only(self, known: Mapping[str, Any]) -> bool:
        """Besides its leading arguments."""
        return len(self.names_in(known)) == len(self._further)

    def __call__(self, leading: tuple, known: Mapping[str, Any], x: Any = None) -> Any:
        """x is a function that gives it, or None if it is the leading argument."""
        if not self._further:
            return self._function(*leading)
        named = {name: known.get(name, 0.0) for name in self.names_in(known)}
        others = [p for p in self._further if p.name not in named]
        if x is None:
            return self._function(*leading, **named)
        if any(p.name == "x" and p.kind != p.POSITIONAL_ONLY for p in others):
            named["x"] = x()
        elif needed := [p for p in others if p.default is p.empty and p.kind != p.VAR_KEYWORD]:
            if len(needed) > 1 or needed[0] is not self._further[0]:
                raise TypeError(f"a function takes {needed[-1].name!r}, which is no parameter")
            leading = (*leading, x())
        return self._function(*leading, **named)


def value_of(given: Any, component: Component, x: Array, known: Mapping[str, Any]) -> Any:
    """At points x (dimension, a, b), or None. `given` is written as a Dirichlet value is."""
    path = list(component.path)
    while True:
        if callable(given):
            given = Function(given, 1)((x,), known)
        elif isinstance(given, Mapping):
            given, path = _by_name(given, path), []
        elif given is None:
            return None
        elif (not isinstance(given, list | tuple) and np.ndim(given) in (0, 2)) or not path:
            return _checked(given, x)
        else:
            index, count = path.pop(0)
            if len(given) != count:
                raise ValueError(
                    f"a value has {len(given)} entries, for {count} fields or components"
                )
            given = given[index]


def _by_name(given: Mapping[str, Any], path: list[tuple[int, int]]) -> Any:
    """scikit-fem's names of unknowns: u^2^1 is the second component of the first field."""
    counts = [count for _, count in path]
    for name in given:
        first, *numbers = str(name).split("^")
        if first != "u" or not all(map(str.isdigit, numbers)) or bool(numbers) != bool(path):
            raise ValueError(f"{name!r} does not name a component, as u^1 or u^2^1 does")
        if path and not 1 <= int(numbers[-1]) <= counts[0]:
            raise ValueError(f"there is no component {name!r}")
    names = (
        "u" + "".join(f"^{i + 1}" for i, _ in path[:n][::-1]) for n in range(len(path), -1, -1)
    )
    return next((given[name] for name in names if name in given), None)


def _checked(given: Any, x: Array) -> Array:
    values = np.asarray(given)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"a value must be a real number or a function of x, not {given!r:.60}")
    if values.size == 1 or (values.shape == x.shape and len(x) == 1):
        values = values.reshape(x.shape[1:] if values.size > 1 else ())
    if values.shape not in ((), x.shape[1:]):
        raise ValueError(
            f"a value has the shape {values.shape}: it must be a number, or have that of x[0]"
        )
    return np.broadcast_to(values, x.shape[1:])


def has_function(given: Any) -> bool:
    parts = given.values() if isinstance(given, Mapping) else given
    is_nested = isinstance(given, Mapping | list | tuple)
    return any(map(has_function, parts)) if is_nested else callable(given)
