"""The fast path: a PDE's residual and Jacobian, by batched matrix products."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._pde import PDE, Array
from .cells import Batch, Factors
from .derivatives import slopes, step_for
from .functions import Function
from .matrices import CellMatrices
from .parameters import Parameters, check_covers, sample
from .patches import Patch, boundary_patches, quadrature_order
from .physics import Physics, Setting
from .space import Space
from .terms import Shares, State

_POINTS_ON_FACETS = 10_000


def setting_on(parameters: Parameters, patch: Patch) -> Setting:
    return parameters.values_on(patch), lambda: patch.x


def _scalar(given: Any, patch: Patch, parameters: Parameters) -> Array:
    values = sample(given, patch, parameters.values_on(patch))
    if values.size != len(patch.rule.weights) * len(patch.cells):
        raise ValueError("a load, flux or capacity must be a number, or have the shape of x[0]")
    return values.reshape(values.shape[-2:])


class Interior:
    def __init__(
        self, pde: PDE, space: Space, batches: list[Batch], parameters: Parameters
    ) -> None:
        self._physics, self._batches = Physics(pde), batches
        self._parameters, self._given_capacity = parameters, pde.capacity
        if isinstance(pde.capacity, Mapping):
            check_covers(space.mesh, pde.capacity, "the capacity")

    def _capacity(self, patch: Patch) -> Array:
        if patch.cache.get(self, [None])[0] != (version := self._parameters.version):
            patch.cache[self] = version, _scalar(self._given_capacity, patch, self._parameters)
        return patch.cache[self][1]

    def shares(self, state: State) -> Shares:
        for batch in self._batches:
            setting = setting_on(self._parameters, batch.patch)
            flux, source = self._physics(*batch.state(state.values), setting)
            if state.rates is not None:
                stored = self._capacity(batch.patch) * batch.value(state.rates)
                source = -stored if source is None else source - stored
            yield batch.nodes, batch.integrate(flux, source)

    def matrices(self, state: State) -> CellMatrices:
        return ((batch.cells, batch.matrices(factors)) for batch, factors in self.factors(state))

    def factors(self, state: State) -> Iterator[tuple[Batch, Factors]]:
        for batch in self._batches:
            setting = setting_on(self._parameters, batch.patch)
            of_flux, (by_u, *others) = self._physics.derivatives(
                *batch.state(state.values), setting
            )
            if state.shift:
                stored = state.shift * self._capacity(batch.patch)
                by_u = -stored if by_u is None else by_u - stored
            yield batch, batch.factors(of_flux, [by_u, *others])


def _facets(space: Space, name: str) -> list[Patch]:
    order = quadrature_order(space.mesh, space.layout)
    return list(boundary_patches(space.mesh, name, order, _POINTS_ON_FACETS))


class Robin:
    """flux·n as a function of u, on a named boundary."""

    def __init__(self, name: str, flux: Any, space: Space, parameters: Parameters) -> None:
        self._name, self._flux, self._patches = name, Function(flux, 1), _facets(space, name)
        self._space, self._parameters = space, parameters

    def is_affine(self) -> bool:
        return False

    def _outflow(self, u: Array, patch: Patch) -> Array:
        flux = self._flux((u,), *setting_on(self._parameters, patch))
        if flux is None or np.shape(flux) not in ((), u.shape):
            raise ValueError(f"the flux on {self._name!r} must have the shape of u, or be a number")
        return -patch.measure * flux

    def shares(self, state: State) -> Shares:
        for patch in self._patches:
            nodes, table = self._space.nodes_of(patch.cells), self._table(patch)
            yield nodes, table.T @ self._outflow(table @ state.values[nodes], patch)

    def matrices(self, state: State) -> CellMatrices:
        for patch in self._patches:
            nodes, table = self._space.nodes_of(patch.cells), self._table(patch)
            if (slope := self._slope(table @ state.values[nodes], patch)) is not None:
                pairs = table[:, :, None] * table[:, None]
                yield patch.cells, slope.T @ pairs.reshape(len(table), -1)

    def _slope(self, u: Array, patch: Patch) -> Array | None:
        return slopes(lambda by: [self._outflow(u + by[0], patch)], [step_for(abs(u))])[0][0]

    def _table(self, patch: Patch) -> Array:
        return patch.rule.table(self._space.layout.element)[0]


class Load:
    """The part of the residual that does not depend on u, with the sign of a source."""

    def __init__(
        self, pde: PDE, space: Space, batches: list[Batch], parameters: Parameters
    ) -> None:
        self._load, self._space = pde.load, space
        self._batches, self._parameters = batches, parameters
        self._fluxes = [(flux, _facets(space, name)) for name, flux in pde.neumann.items()]
        parts = list(pde.load.values()) if isinstance(pde.load, Mapping) else [pde.load]
        for name in pde.load if isinstance(pde.load, Mapping) else ():
            space.mesh.subdomain(name)
        self._functions = [Function(f, 1) for f in (*parts, *pde.neumann.values()) if callable(f)]
        self._version = -1
        self._total: Array = np.empty(0)

    def _shares(self) -> Shares:
        for batch in self._batches:
            load = _scalar(self._load, batch.patch, self._parameters)
            yield batch.nodes, -batch.integrate(None, load)
        for flux, patches in self._fluxes:
            for patch in patches:
                table = patch.rule.table(self._space.layout.element)[0]
                inflow = patch.measure * _scalar(flux, patch, self._parameters)
                yield self._space.nodes_of(patch.cells), table.T @ inflow

    def __call__(self) -> Array:
        parameters = self._parameters
        if self._version != parameters.version:
            if self._version < 0 or any(f.names_in(parameters.known) for f in self._functions):
                self._total = self._space.sum_into_nodes(self._shares()).copy()
            self._version = parameters.version
        return self._total
