"""The residual and the Jacobian of a PDE or a weak form, as sums of terms."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._collective import raise_together, together
from .._mesh.part import MeshPart
from .._pde import PDE, Array
from .._weak_form import WeakForm
from .cells import Batch, batches_of
from .conditions import conditions, warn_of_empty
from .functions import has_function
from .kept_interior import KeptInterior
from .layout import Layout
from .linear_forms import linear_terms
from .matrices import CellMatrices
from .parameters import Parameters
from .patches import Rule, quadrature_order
from .pde_terms import Load, Robin
from .point_loads import PointLoads
from .regions import Regions
from .residual_terms import residual_terms
from .space import Space
from .terms import State, Term


class Assembler:
    """A failure of the user's functions during a solve fills this rank's result with NaN and is
    kept in `failure`. Every solver notices that at its next reduction, so no rank is left waiting.
    """

    def __init__(
        self,
        equations: PDE | WeakForm,
        space: Space,
        parameters: Parameters,
        batches: list[Batch] | None = None,
    ) -> None:
        self.equations, self.space, self.parameters = equations, space, parameters
        self.failure: Exception | None = None
        self.has_moving_values = any(has_function(c.value) for c in space.dirichlet)
        self._load: Load | None = None
        self._terms: list[Term]
        self.regions, self.batches = Regions(space, parameters.rule), batches
        if isinstance(equations, WeakForm):
            with together(space.comm):
                self._terms = residual_terms(equations, self.regions, space, parameters)
                self._terms += linear_terms(equations, self.regions, space, parameters)
        else:
            with together(space.comm):
                self.batches = batches = batches_of(space) if batches is None else batches
            self._terms = [KeptInterior(equations, space, batches, parameters)]
            with together(space.comm):
                self._terms += [Robin(*item, space, parameters) for item in equations.robin.items()]
                self._load = Load(equations, space, batches, parameters)
                self._load()
        if equations.point_loads:
            self._terms.append(PointLoads(equations.point_loads, space, parameters))

    @classmethod
    def of(cls, equations: PDE | WeakForm, mesh: MeshPart, degree: int) -> Assembler:
        if isinstance(equations, WeakForm):
            layout, fluxes = Layout(equations.element, mesh.shape), []
            order = 2 * layout.element.maxdeg if equations.intorder is None else equations.intorder
            warn_of_empty(mesh, equations.boundary)
        else:
            layout = Layout(mesh.shape.element(degree), mesh.shape)
            fluxes, order = [*equations.neumann, *equations.robin], quadrature_order(mesh, layout)
        parameters, given = Parameters(mesh, layout, Rule(mesh.shape, order)), equations.parameters
        vectors = {name: value for name, value in given.items() if isinstance(value, PETSc.Vec)}
        parameters.declare({name: value for name, value in given.items() if name not in vectors})
        dirichlet = conditions(mesh, layout, equations.dirichlet, fluxes)
        parameters.space = space = Space(mesh, layout, dirichlet, parameters.plain)
        if space.size == 0:
            raise ValueError("every node is on a Dirichlet boundary: use a finer mesh")
        parameters.declare(vectors)
        parameters.declare(equations.history, is_history=True)
        return cls(equations, space, parameters)

    def update(self, parameters: Mapping[str, Any]) -> None:
        self.parameters.update(parameters)
        if self.has_moving_values:
            self.space.refresh_fixed_values()

    def is_affine(self) -> bool:
        """Whether the equations are known to be, with the present parameters."""
        with np.errstate(all="ignore"):
            try:
                is_affine = all(term.is_affine() for term in self._terms)
            except Exception:  # which the first residual reports
                is_affine = False
        return self.space.comm.allreduce(is_affine, MPI.LAND)

    @property
    def changes_of_matrices(self) -> int | None:
        """On this rank, in the time steps so far. None once the form is no longer affine."""
        counts = [getattr(term, "changes", 0) for term in self._terms]
        return None if None in counts else sum(counts)

    def state(self, u: PETSc.Vec) -> State:
        return State(self.space.node_values(u))

    def residual(self, state: State, out: Array) -> None:
        """Into the owned entries, or into one for each local node if it has that many."""
        try:
            with np.errstate(all="ignore"):
                load = self._load()[: len(out)] if self._load else 0.0
                shares = itertools.chain.from_iterable(term.shares(state) for term in self._terms)
                np.subtract(self.space.sum_into_nodes(shares)[: len(out)], load, out=out)
        except Exception as error:
            self.failure = error
            out.fill(np.nan)

    def residual_of(self, u: PETSc.Vec, f: PETSc.Vec) -> None:
        """Of the steady equations."""
        self.residual(self.state(u), f.array)

    def cell_matrices(self, state: State, of_term: Any = None) -> CellMatrices:
        """`of_term` gives a term's in place of its own `matrices`."""
        try:
            with np.errstate(all="ignore"):
                for term in self._terms:
                    yield from of_term(term) if of_term else term.matrices(state)
        except Exception as error:
            self.failure = error
            if self.space.owned:
                yield self.space.homes[0][:1], np.full((1, self.space.layout.size**2), np.nan)

    def diagonal(self, state: State) -> Array:
        space = self.space
        return space.sum_into_nodes(
            (space.nodes_of(cells), matrices[:, :: space.layout.size + 1].T)
            for cells, matrices in self.cell_matrices(state)
        )[: space.owned].copy()

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Around a solve. PETSc's error may be only what the NaN of a failure has led to."""
        try:
            yield
        except PETSc.Error:
            self.check()
            raise
        self.check()

    def check(self) -> None:
        failure, self.failure = self.failure, None
        raise_together(self.space.comm, failure)
