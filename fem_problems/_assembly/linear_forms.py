"""scikit-fem's way of writing a linear problem, m(∂u/∂t, v) + a(u, v) = L(v), as terms."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import skfem
from petsc4py import PETSc
from skfem.element import DiscreteField

from .._pde import Array
from .._weak_form import WeakForm
from .extras import Extras
from .form_terms import FormTerm, checked
from .integrands import ByPoint, Form, PointFactors
from .kept_terms import are_same, has_room, local_matrix, local_vector
from .matrices import CellMatrices
from .parameters import Parameters
from .patches import Patch
from .regions import Region, Regions
from .space import Space
from .terms import Shares, State, Term


class _Watched(Extras):
    """`w` without u and its rate, or the form would be its own Jacobian no longer. It notes any
    reading of an entry that varies over the mesh.
    """

    def __init__(self, w: Extras, note: Callable[[], None]) -> None:
        super().__init__((name, value) for name, value in w.items() if name not in ("u", "u_t"))
        self._note = note

    def __getitem__(self, name: str) -> Any:
        if isinstance(value := super().__getitem__(name), DiscreteField | tuple):
            self._note()
        return value

    def __getattribute__(self, name: str) -> Any:
        if name in ("get", "keys", "items", "values", "copy", "pop", "setdefault"):
            self._note()
        return super().__getattribute__(name)

    def __iter__(self) -> Iterator[str]:  # or dict(w) would pass by the methods above
        return super().__iter__()


class LinearTerm(FormTerm):
    """`operand` is "u" or "u_t" for a bilinear form, and None for a load."""

    def __init__(
        self, form: Form, operand: str | None, region: Region, space: Space, parameters: Parameters
    ) -> None:
        def as_given(*arguments: Any) -> Any:
            return form.function(*arguments[:-1], _Watched(arguments[-1], self._note_field))

        def residual(*arguments: Any) -> Any:
            if operand is None:
                return None if (load := as_given(*arguments)) is None else -load
            trial = arguments[-1][operand]
            return as_given(*(trial if len(space.layout.fields) > 1 else [trial]), *arguments)

        bilinear = form._replace(function=as_given)
        super().__init__(Form(residual, 1, form.name), bilinear, region, space, parameters)
        self._operand, self._given = operand, bilinear
        self._reads_fields = False
        self._version: int | None = None
        self._signature: list[Array] | None = None
        #: The matrix, or a load's vector.
        self._kept: Any = None
        self._nodes = np.arange(len(space.numbers), dtype=PETSc.IntType)
        #: Counts the times that its matrix may have changed.
        self.changes = 0

    def _note_field(self) -> None:
        self._reads_fields = True

    def _patches_that_differ(self) -> Iterator[tuple[Patch, Any]]:
        """The first stands for all, if the form has read nothing there that varies."""
        for index, patch in enumerate(self._patches):
            if index and not self._reads_fields:
                return
            yield patch

    def is_affine(self) -> bool:
        return True

    def signature(self) -> list[Array]:
        """It tells a pointwise form from any other."""
        return [
            PointFactors(self._space.layout, patch, self._parameters).signature(self._given)
            for patch, _ in self._patches_that_differ()
        ]

    @functools.cached_property
    def _scales_with_its_operand(self) -> bool:
        """Nothing else keeps a BilinearForm from being nonlinear, and so unlike its matrix."""
        if not self._patches:
            return True
        values: Any = np.random.default_rng(0).random(len(self._nodes))
        # Doubling rounds nothing, so a linear form agrees exactly.
        one, other = (self.on_first_patch(State(v, v)) for v in (values, -2 * values))
        return np.array_equal(-2 * one, other)

    def _review(self, state: State) -> None:
        """A matrix is assembled only once the form has stayed the same for a step."""
        space, last, self._version = self._space, self._signature, state.version
        is_known = self._ways.get(self._linear) is ByPoint
        self._signature = self.signature() if is_known else None
        if not are_same(last, self._signature):
            if self._operand and self._kept is not None:  # it may be another kind of form now
                self._next_probe.clear()
            self._kept, self.changes = None, self.changes + bool(self._operand)
        elif (
            self._operand
            and self._kept is None
            and has_room(space)
            and self._scales_with_its_operand
        ):
            self._kept = local_matrix(space, self._cell_matrices(state))
        if self._kept is None and not self._operand:
            self._kept = local_vector(space, super().shares(state))

    def shares(self, state: State) -> Shares:
        if state.version is not None and state.version != self._version:
            try:
                self._review(state)
            except Exception:
                self._version = self._signature = self._kept = None
                raise
        if state.version is None or self._kept is None:
            return super().shares(state)
        operand = state.values if self._operand == "u" else state.rates
        assert operand is not None
        return [(self._nodes, self._kept @ operand.array.real if self._operand else self._kept)]

    def _cell_matrices(self, state: State) -> CellMatrices:
        self._next_probe[self._given] = 0
        integrands, factors = self._integrands(self._given, state), None
        for (patch, _), integrand in zip(self._patches, integrands, strict=True):
            if isinstance(integrand, ByPoint):
                if factors is None or self._reads_fields:
                    factors = integrand.factors_of_trials(self._given)
                matrices = integrand.integrated(factors)
            else:
                matrices = integrand.matrices(self._given)
            yield patch.cells, matrices.reshape(len(patch.cells), -1)

    def matrices(self, state: State) -> CellMatrices:
        weight = {"u": 1.0, "u_t": state.shift, None: 0.0}[self._operand]
        for cells, matrices in self._cell_matrices(state) if weight else ():
            yield cells, weight * matrices


def _parts(given: Any) -> Iterator[tuple[str | None, Any]]:
    """(where, form)"""
    if isinstance(given, list | tuple):
        for part in given:
            yield from _parts(part)
    elif isinstance(given, Mapping):
        yield from given.items()
    elif given is not None:
        yield None, given


def linear_terms(
    form: WeakForm, regions: Regions, space: Space, parameters: Parameters
) -> list[Term]:
    terms: list[Term] = []
    for argument, operand in (("bilinear", "u"), ("mass", "u_t"), ("linear", None)):
        kind = skfem.BilinearForm if operand else skfem.LinearForm
        for where, given in _parts(getattr(form, argument)):
            name = f"the {argument} form" + ("" if where is None else f" on {where!r}")
            own = checked(given, kind, len(space.layout.fields), name)
            terms.append(LinearTerm(own, operand, regions.named(where), space, parameters))
    return terms
