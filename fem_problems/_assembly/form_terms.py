"""A weak form's terms, on the cells and facets where each holds."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
import skfem

from .._weak_form import WeakForm
from .integrands import ByBasisFunction, ByPoint, Form, Integrand
from .matrices import CellMatrices
from .parameters import Parameters
from .patches import Patch, Rule, boundary_patches, patches
from .space import Space
from .terms import Shares, State, Term

# In the array that a form gives, for one patch. More leave the cache; fewer add Python's time.
_VALUES_IN_A_PATCH = 40_000
_CELLS_TO_TRY = 3
# A nudge to u at each point shows a form that mixes points, even where u is 0.
_NUDGE, _AGREEMENT = 1e-3, 1e-11


def _checked(given: Any, kind: Any, fields: int, name: str) -> Form:
    if isinstance(given, skfem.assembly.Form) and not isinstance(given, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not a {type(given).__name__}")
    if not callable(function := getattr(given, "form", given)):
        raise TypeError(f"{name} must be a {kind.__name__}, not {given!r}")
    count = fields * (1 if kind is skfem.LinearForm else 2) + 1
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        raise TypeError(
            f"{name} must take {count} arguments for an element of {fields} field(s), w the last"
        ) from None
    return Form(function, name)


class FormTerm:
    def __init__(
        self, given: Any, name: str, where: Iterable[Patch], space: Space, parameters: Parameters
    ) -> None:
        linear, bilinear = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
        fields = len(space.layout.fields)
        self._linear = _checked(linear, skfem.LinearForm, fields, name)
        self._bilinear = bilinear and _checked(
            bilinear, skfem.BilinearForm, fields, f"the Jacobian of {name}"
        )
        self._patches = [(patch, space.nodes_of(patch.cells)) for patch in where]
        self._space, self._parameters = space, parameters
        self._ways: dict[Form, type[Integrand]] = {}

    def _on(self, way: Any, patch: Patch, nodes: Any, state: State) -> Any:
        rate = None if state.rates is None else state.rates[nodes]
        return way(self._space.layout, patch, self._parameters, state.values[nodes], rate)

    def _integrand(self, form: Form, patch: Patch, nodes: Any, state: State) -> Integrand:
        if form not in self._ways:
            few = Patch(patch.mesh, patch.rule, np.resize(patch.cells, _CELLS_TO_TRY))
            nodes_of_few = self._space.nodes_of(few.cells)
            both = (self._on(way, few, nodes_of_few, state) for way in (ByBasisFunction, ByPoint))
            is_pointwise = _is_pointwise(form, 1 if form is self._linear else 2, *both)
            self._ways[form] = ByPoint if is_pointwise else ByBasisFunction
        return self._on(self._ways[form], patch, nodes, state)

    def shares(self, state: State) -> Shares:
        for patch, nodes in self._patches:
            yield nodes, self._integrand(self._linear, patch, nodes, state).vector(self._linear)

    def matrices(self, state: State) -> CellMatrices:
        linear, bilinear = self._linear, self._bilinear
        for patch, nodes in self._patches:
            total: Any = 0
            if bilinear:
                total = self._integrand(bilinear, patch, nodes, state).matrices(bilinear)
            if state.shift or not bilinear:
                integrand = self._integrand(linear, patch, nodes, state)
                total = total + integrand.derivative(linear, float(not bilinear), state.shift)
            yield patch.cells, total.reshape(len(patch.cells), -1)


def _is_pointwise(form: Form, functions: int, plain: Any, by_point: Any) -> bool:
    """Whether both ways of calling it agree, on random functions."""
    random, stack = np.random.default_rng(0), plain.stack
    *trial, test = random.uniform(-1, 1, (functions, *stack.shape))
    shape = stack.shape[:1:-1]

    def plain_values(*state: Any) -> Any:
        return plain.call(form, shape, plain.extras(*state), *map(plain.arranged, (*trial, test)))

    try:
        values = plain_values(stack, plain.rate_stack)
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
        raise ValueError(
            f"{form.name} combines arrays of different shapes ({str(error).strip()}). It sees a "
            "few cells at a time, so data for the whole mesh must be among the parameters"
        ) from error
    if np.iscomplexobj(values):
        raise ValueError(f"{form.name} gives complex values, and only real ones are supported")
    nudges = _NUDGE * (abs(stack).max() or 1) * random.random((2, *stack.shape))
    state = stack + nudges[0], nudges[1]
    try:
        expected = plain_values(*state).T.ravel()
        factors = by_point.factors(form, by_point.extras(*state), *map(by_point.arranged, trial))
    except Exception:  # whatever the form makes of other shapes
        return False
    terms = factors * test.reshape(factors.shape)
    return bool((abs(terms.sum(axis=0) - expected) <= _AGREEMENT * abs(terms).sum(0).max()).all())


def terms_of(form: WeakForm, space: Space, parameters: Parameters) -> list[Term]:
    mesh, layout = space.mesh, space.layout
    order = 2 * layout.element.maxdeg if form.intorder is None else form.intorder
    points = _VALUES_IN_A_PATCH // (len(layout.components) * (1 + mesh.dimension))
    rule, wanted = Rule(mesh.shape, order), []
    if form.residual is not None:
        everywhere = patches(mesh, rule, np.arange(mesh.cells.shape[1]), points)
        wanted.append(((form.residual, form.jacobian), "the residual", everywhere))
    elif form.jacobian is not None or not form.subdomains:
        raise ValueError("the form has no residual")
    for name, given in form.subdomains.items():
        inside = patches(mesh, rule, np.flatnonzero(mesh.subdomain(name)), points)
        wanted.append((given, f"the form in {name!r}", inside))
    for name, given in form.boundary.items():
        wanted.append((given, f"the form on {name!r}", boundary_patches(mesh, name, order, points)))
    return [FormTerm(*term, space, parameters) for term in wanted]
