"""A weak form's terms, on the cells and facets where each holds."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Iterator
from typing import Any

import skfem

from .._pde import Array
from .integrands import ByBasisFunction, ByPoint, Form, Integrand
from .matrices import CellMatrices
from .parameters import Parameters
from .patches import Patch
from .probes import Probe
from .regions import Region
from .space import Space
from .terms import Shares, State

# A form may mix points only in some states, so it is probed again after this many times as many
# evaluations.
_PROBE_SPACING = 4


def checked(given: Any, kind: Any, fields: int, name: str) -> Form:
    if isinstance(given, skfem.assembly.Form) and not isinstance(given, kind):
        hint = ". A linear problem is WeakForm(bilinear=…, linear=…)" * (name == "the residual")
        raise TypeError(f"{name} must be a {kind.__name__}, not a {type(given).__name__}{hint}")
    if not callable(function := getattr(given, "form", given)):
        raise TypeError(f"{name} must be a {kind.__name__}, not {given!r}")
    functions = 1 if kind is skfem.LinearForm else 2
    count = fields * functions + 1
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        raise TypeError(
            f"{name} must take {count} arguments for an element of {fields} field(s), w the last"
        ) from None
    return Form(function, functions, name)


class FormTerm:
    def __init__(
        self,
        linear: Form,
        bilinear: Form | None,
        region: Region,
        space: Space,
        parameters: Parameters,
    ) -> None:
        self._linear, self._bilinear, self._patches = linear, bilinear, region
        self._space, self._parameters = space, parameters
        self._ways: dict[Form, type[Integrand]] = {}
        self._uses: Counter[Form] = Counter()
        self._next_probe: Counter[Form] = Counter()

    def _on(self, way: Any, patch: Patch, nodes: Any, state: State) -> Any:
        rate = None if state.rates is None else state.rates[nodes]
        return way(self._space.layout, patch, self._parameters, state.values[nodes], rate)

    def _patches_that_differ(self) -> Iterator[tuple[Patch, Any]]:
        return iter(self._patches)

    def _probe(self, form: Form, state: State) -> None:
        is_first, way = form not in self._ways, self._ways.get(form, ByPoint)
        for patch, nodes in self._patches_that_differ() if is_first or way is ByPoint else ():
            probe = Probe(form, self._on(ByBasisFunction, patch, nodes, state))
            if is_first:
                cell = Patch(patch.mesh, patch.rule, patch.cells[:1])
                probe.check_form(self._on(ByBasisFunction, cell, nodes[:, :1], state))
            if way is ByPoint and not probe.is_pointwise(self._on(ByPoint, patch, nodes, state)):
                way = ByBasisFunction
        self._ways[form] = way

    def _integrands(self, form: Form, state: State) -> Iterator[Integrand]:
        self._uses[form] += 1
        if self._uses[form] >= self._next_probe[form]:
            self._probe(form, state)
            self._next_probe[form] = _PROBE_SPACING * self._uses[form]
        return (self._on(self._ways[form], patch, nodes, state) for patch, nodes in self._patches)

    def is_affine(self) -> bool:
        return False

    def on_first_patch(self, state: State) -> Array:
        return self._on(ByBasisFunction, *self._patches[0], state).vector(self._linear)

    def shares(self, state: State) -> Shares:
        integrands = self._integrands(self._linear, state)
        for (_, nodes), integrand in zip(self._patches, integrands, strict=True):
            yield nodes, integrand.vector(self._linear)

    def matrices(self, state: State) -> CellMatrices:
        linear, bilinear, parts = self._linear, self._bilinear, []
        self._next_probe.clear()  # beside a Jacobian, a probe costs little
        if bilinear:
            parts.append(each.matrices(bilinear) for each in self._integrands(bilinear, state))
        if state.shift or not bilinear:
            weights = float(not bilinear), state.shift
            parts.append(
                each.derivative(linear, *weights) for each in self._integrands(linear, state)
            )
        for (patch, _), first, *others in zip(self._patches, *parts, strict=True):
            yield patch.cells, sum(others, first).reshape(len(patch.cells), -1)
