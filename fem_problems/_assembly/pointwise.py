"""Users' functions of `w` alone, such as functionals and the update of a history."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import skfem
from skfem.element import DiscreteField

from .._collective import together
from .._pde import Array
from .assembler import Assembler
from .extras import Extras, Surroundings
from .patches import Patch
from .regions import Region
from .terms import State

# Of the largest value: far above what rounding, or a local iteration's tolerance, may change.
_DIFFERENT = 1e-4


def function_of_w(given: Any, name: str) -> Callable[[Extras], Any]:
    is_other_form = isinstance(given, skfem.assembly.Form) and not isinstance(
        given, skfem.Functional
    )
    if is_other_form or not callable(function := getattr(given, "form", given)):
        raise TypeError(
            f"{name} must be a Functional or a function of w, not a {type(given).__name__}"
        )
    return function


def extras_on(
    assembler: Assembler, state: State, region: Region | None = None
) -> Iterator[tuple[Patch, Extras]]:
    """By default on all of this rank's cells, at the residual's own points."""
    layout, parameters = assembler.space.layout, assembler.parameters
    if region is None and assembler.batches is not None:
        for batch in assembler.batches:
            rate = None if state.rates is None else batch.stack(state.rates)
            surroundings = Surroundings(layout, batch.patch, parameters)
            yield batch.patch, surroundings.extras(batch.stack(state.values), rate)
        return
    for patch, nodes in assembler.regions.cells() if region is None else region:
        rate = None if state.rates is None else patch.evaluate(layout, state.rates[nodes])
        surroundings = Surroundings(layout, patch, parameters)
        yield patch, surroundings.extras(patch.evaluate(layout, state.values[nodes]), rate)


def at_points(values: Any, patch: Patch, name: str) -> Array:
    """(…, points, cells), from what a user's function gives."""
    size = len(patch.cells), len(patch.rule.weights)
    if isinstance(values, list | tuple):
        parts = [at_points(part, patch, name) for part in values]
        if len({part.shape for part in parts}) != 1:
            raise ValueError(f"{name} gives a list whose entries differ in shape")
        return np.array(parts)
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must give real numbers, and it gives {values!r:.60}")
    if array.shape[-2:] != size:
        if array.shape[-2:] not in ((), (1, 1), (size[0], 1)):
            raise ValueError(
                f"{name} must give values whose last two axes are (cells, points) = {size}, and "
                f"it gives the shape {array.shape}. It sees a few cells at a time"
            )
        array = np.broadcast_to(array, array.shape[:-2] + size)
    return array.swapaxes(-1, -2)


def _in_cells(value: Any, cells: list[int]) -> Any:
    if isinstance(value, DiscreteField):
        grad = None if value.grad is None else value.grad[..., cells, :]
        return DiscreteField(np.asarray(value)[..., cells, :], grad)
    is_fields = isinstance(value, tuple) and value and isinstance(value[0], DiscreteField)
    return tuple(_in_cells(field, cells) for field in value) if is_fields else value


def _differing(some: dict[str, Array], others: dict[str, Array]) -> list[str]:
    """In the first cell."""
    return [
        name
        for name in sorted(some.keys() & others.keys())
        if (gap := abs(1.0 * some[name][..., 0] - others[name][..., 0]).max())
        and gap > _DIFFERENT * abs(1.0 * some[name]).max()
    ]


def evaluated(
    function: Callable[[Extras], Any], extras: Iterable[tuple[Patch, Extras]]
) -> Iterator[tuple[Patch, dict[str, Array]]]:
    """The function gives values by name. One that mixes cells would depend on the ranks."""

    def values_on(patch: Patch, w: Extras, cells: list[int] | None = None) -> dict[str, Array]:
        if cells:
            patch = Patch(patch.mesh, patch.rule, patch.cells[cells])
            w = Extras({name: _in_cells(value, cells) for name, value in w.items()})
        if not isinstance(given := function(w), Mapping):
            raise TypeError(f"update must give a dictionary by name, not {given!r:.60}")
        return {name: at_points(values, patch, repr(name)) for name, values in given.items()}

    for index, (patch, w) in enumerate(extras):
        found, count = values_on(patch, w), len(patch.cells)
        if not index and _differing(found, values_on(patch, w, [0])):
            # Values that are only rounding agree too, between arrays of the same shape.
            both = (values_on(patch, w, cells) for cells in (list(range(count)), [0] * count))
            if names := _differing(*both):
                raise ValueError(
                    f"{names[0]!r} depends in one cell on the others, as through a maximum. It "
                    "sees a few cells at a time, so such a value must be a parameter"
                )
        yield patch, found


def on_all_cells(
    assembler: Assembler,
    function: Callable[[Extras], Any],
    extras: Iterable[tuple[Patch, Extras]],
    points: int,
) -> dict[str, Array]:
    """The function gives values by name. Each becomes (…, points, this rank's cells)."""
    space, found = assembler.space, {}
    size = points, space.mesh.cells.shape[1]
    with together(space.comm):
        for patch, given in evaluated(function, extras):
            for name, values in given.items():
                if name not in found:
                    found[name] = np.full(values.shape[:-2] + size, np.nan)
                found[name][..., patch.cells] = values
    shapes = space.comm.allgather({name: array.shape[:-2] for name, array in found.items()})
    leading = {name: shape for own in shapes for name, shape in own.items()}
    if any(own and own != leading for own in shapes):
        raise ValueError("a function of w gives other names or shapes in some cells than in others")
    return found or {name: np.full(shape + size, np.nan) for name, shape in leading.items()}
