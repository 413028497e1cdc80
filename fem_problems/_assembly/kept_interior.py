"""A PDE's interior term, which in time steps keeps the matrices of laws that prove affine.

A law may read the time, a parameter or any variable of the user's. So it is called at each step all
the same, though only with stand-ins and with zero, to see whether it has changed.
"""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._pde import PDE, Array
from .cells import Batch
from .kept_terms import are_same, has_room, local_matrix, local_vector
from .parameters import Parameters
from .pde_terms import Interior, setting_on
from .physics import Law, Setting, Slopes
from .space import Space
from .terms import Shares, State

_ZERO = np.zeros(())


class KeptInterior(Interior):
    def __init__(
        self, pde: PDE, space: Space, batches: list[Batch], parameters: Parameters
    ) -> None:
        super().__init__(pde, space, batches, parameters)
        self._space = space
        self._version: int | None = None
        self._factors: list[Array] | None = None
        self._constants: list[Array] | None = None
        #: The stiffness and the mass matrix, and the shares at zero.
        self._kept: tuple[Any, Any] | None = None
        self._at_zero: Array | None = None
        #: Counts the times that its matrices may have changed. None if it keeps none.
        self.changes: int | None = 0 if has_room(space) else None

    @functools.cached_property
    def _nodes(self) -> Array:
        return np.arange(len(self._space.numbers), dtype=PETSc.IntType)

    def _where_laws_differ(self) -> Iterator[tuple[Law, tuple[tuple[int, ...], Setting]]]:
        """With the shape of ∇u. A law that takes nothing that varies is the same in each batch."""
        for law in self._physics.laws:
            is_uniform = law.function.takes_only(self._parameters.plain)
            for batch in self._batches[: 1 if is_uniform else None]:
                size = len(batch.patch.rule.weights), len(batch.cells)
                shape = self._space.mesh.dimension, *size
                yield law, (shape, setting_on(self._parameters, batch.patch))

    def is_affine(self) -> bool:
        return all(law.affine_slopes(*at) is not None for law, at in self._where_laws_differ())

    def _present_factors(self) -> list[Array] | None:
        """All that the matrices depend on, if the laws are affine."""
        is_uniform = isinstance(self._given_capacity, numbers.Real)
        found = [self._capacity(b.patch).copy() for b in self._batches[: 0 if is_uniform else None]]
        for law, at in self._where_laws_differ():
            if (slopes := law.affine_slopes(*at)) is None:
                return None
            found += [_ZERO if slope is None else slope for slope in slopes]
        return found

    def _mass_matrices(self) -> Iterator[tuple[Array, Array]]:
        nothing: Slopes = [None] * (1 + self._space.mesh.dimension)
        for batch in self._batches:
            factors = batch.factors(nothing, [-self._capacity(batch.patch), *nothing[1:]])
            yield batch.cells, batch.matrices(factors)

    def _review(self, state: State) -> None:
        """The matrices are assembled only once the laws have stayed the same for a step."""
        space, last, self._version = self._space, self._factors, state.version
        self._factors = self._present_factors()
        if not are_same(last, self._factors):
            self._kept = None
            self.changes = None if self._factors is None else (self.changes or 0) + 1
            return
        if self._kept is None:
            stiffness = local_matrix(space, self.matrices(State(state.values)))
            self._kept = stiffness, local_matrix(space, self._mass_matrices())
        constants = [np.array(law.at_zero(*at)) for law, at in self._where_laws_differ()]
        if not are_same(self._constants, constants):
            zero: Any = np.zeros(len(self._nodes))
            self._at_zero = local_vector(space, super().shares(State(zero)))
            self._constants = constants

    def shares(self, state: State) -> Shares:
        if state.version is None or state.rates is None or self.changes is None:
            return super().shares(state)
        if state.version != self._version:
            try:
                self._review(state)
            except Exception:
                self._version = self._factors = self._kept = None
                raise
        if self._kept is None:
            return super().shares(state)
        stiffness, mass = self._kept
        products = stiffness @ state.values.array.real + mass @ state.rates.array.real
        return [(self._nodes, products + self._at_zero)]
