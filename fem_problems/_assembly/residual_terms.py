"""A weak form's residual terms. One that proves affine is treated as the linear terms in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import skfem

from .._weak_form import WeakForm
from .affine import split
from .form_terms import FormTerm, checked
from .integrands import ByBasisFunction, Form
from .linear_forms import LinearTerm
from .matrices import CellMatrices
from .parameters import Parameters
from .regions import Region, Regions
from .space import Space
from .terms import Shares, State, Term

# Of the parts' sizes: what rounding may leave between their sum and the whole.
_SAME = 1e-12


class _ResidualTerm(FormTerm):
    """It may depend on the time or a parameter whether it is affine, so each use proves it anew."""

    def __init__(
        self,
        linear: Form,
        bilinear: Form | None,
        region: Region,
        space: Space,
        parameters: Parameters,
    ) -> None:
        super().__init__(linear, bilinear, region, space, parameters)
        #: None once it has proved not to be affine.
        self._parts: list[LinearTerm] | None = [
            LinearTerm(form, operand, region, space, parameters)
            for operand, form in split(linear, space.layout).items()
        ]
        self._is_proved = False

    def _by_parts(self, task: Callable[[LinearTerm], Any]) -> list[Any] | None:
        try:
            return self._parts and list(map(task, self._parts))
        except Exception:  # if it is an error of the form's own, the whole form has it too
            self._parts, self._is_proved = None, False
            return None

    def is_affine(self) -> bool:
        if self._by_parts(LinearTerm.signature) and not self._is_proved:
            self._is_proved = self._parts_add_up()
            self._parts = self._parts if self._is_proved else None
        return self._is_proved

    def _parts_add_up(self) -> bool:
        """On the first patch. A form could tell a stand-in from an array, and do something else.

        A Jacobian that is given must be the exact one, or it was meant to be used.
        """
        if not self._patches:
            return True
        values, rates = np.random.default_rng(0).random((2, len(self._space.numbers)))
        state = State(values, rates)
        if not (shares := self._by_parts(lambda part: part.on_first_patch(state))):
            return False
        excesses = [sum(shares) - self.on_first_patch(state)]
        if self._bilinear:
            patch, nodes = self._patches[0]
            matrices = self._on(ByBasisFunction, patch, nodes, state).matrices(self._bilinear)
            excesses.append(np.einsum("cij,jc->ic", matrices, values[nodes]) - shares[0])
        return bool(np.max(np.abs(excesses)) <= _SAME * np.max(np.abs(shares)))

    @property
    def changes(self) -> int | None:
        return sum(part.changes for part in self._parts) if self._parts else None

    def shares(self, state: State) -> Shares:
        is_kept = self._is_proved and state.version is not None
        parts = self._by_parts(lambda part: list(part.shares(state))) if is_kept else None
        return [share for part in parts for share in part] if parts else super().shares(state)

    def matrices(self, state: State) -> CellMatrices:
        if self._is_proved and self.is_affine() and self._parts:
            return (matrices for part in self._parts for matrices in part.matrices(state))
        return super().matrices(state)


def residual_terms(
    form: WeakForm, regions: Regions, space: Space, parameters: Parameters
) -> list[Term]:
    wanted, terms = [], list[Term]()
    if form.residual is not None:
        wanted.append(((form.residual, form.jacobian), "the residual", regions.cells()))
    elif form.jacobian is not None or not (form.subdomains or form.bilinear or form.mass):
        raise ValueError("the form has no residual, and no bilinear form")
    for name, given in form.subdomains.items():
        wanted.append((given, f"the form in {name!r}", regions.cells(name)))
    for name, given in form.boundary.items():
        wanted.append((given, f"the form on {name!r}", regions.facets(name)))
    fields = len(space.layout.fields)
    for given, name, region in wanted:
        linear, bilinear = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
        linear = checked(linear, skfem.LinearForm, fields, name)
        if bilinear:
            bilinear = checked(bilinear, skfem.BilinearForm, fields, f"the Jacobian of {name}")
        terms.append(_ResidualTerm(linear, bilinear, region, space, parameters))
    return terms
