"""scikit-fem's way of writing a linear problem, m(∂u/∂t, v) + a(u, v) = L(v), as terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import skfem

from .._weak_form import WeakForm
from .extras import Extras
from .form_terms import FormTerm, checked
from .integrands import Form
from .matrices import CellMatrices
from .parameters import Parameters
from .regions import Region, Regions
from .space import Space
from .terms import State, Term


def _without_u(w: Extras) -> Extras:
    """The form would be its own Jacobian no longer if it read them."""
    return Extras({name: value for name, value in w.items() if name not in ("u", "u_t")})


class _LinearTerm(FormTerm):
    """`operand` is "u" or "u_t" for a bilinear form, and None for a load."""

    def __init__(
        self, form: Form, operand: str | None, region: Region, space: Space, parameters: Parameters
    ) -> None:
        def as_given(*arguments: Any) -> Any:
            return form.function(*arguments[:-1], _without_u(arguments[-1]))

        def residual(*arguments: Any) -> Any:
            if operand is None:
                return None if (load := as_given(*arguments)) is None else -load
            trial = arguments[-1][operand]
            return as_given(*(trial if len(space.layout.fields) > 1 else [trial]), *arguments)

        bilinear = form._replace(function=as_given)
        super().__init__(Form(residual, 1, form.name), bilinear, region, space, parameters)
        self._operand = operand

    def matrices(self, state: State) -> CellMatrices:
        weight = {"u": 1.0, "u_t": state.shift, None: 0.0}[self._operand]
        if weight and self._bilinear:
            self._next_probe.clear()
            integrands = self._integrands(self._bilinear, state)
            for (patch, _), integrand in zip(self._patches, integrands, strict=True):
                matrices = integrand.matrices(self._bilinear)
                yield patch.cells, weight * matrices.reshape(len(patch.cells), -1)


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
            terms.append(_LinearTerm(own, operand, regions.named(where), space, parameters))
    return terms
