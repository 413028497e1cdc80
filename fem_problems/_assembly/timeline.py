"""A problem's state as it goes on: accepting a result, and going back to an earlier one."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._pde import Array
from .assembler import Assembler
from .exchange import NodeValues
from .origins import Moment, field_of, is_own, marked, moment_of
from .pointwise import extras_on, function_of_w, on_all_cells
from .quadrature_fields import QuadratureField
from .terms import State


class Timeline:
    def __init__(self, assembler: Assembler) -> None:
        self.assembler, self._space = assembler, assembler.space
        self._parameters, update = assembler.parameters, assembler.equations.update
        if (update is None) != (not self._parameters.history):
            raise ValueError("history and update go together: give both, or neither")
        self._update = update and function_of_w(update, "update")
        self._steady_time, self.step = self._parameters.plain.get("t"), 0
        #: The unknowns and Dirichlet values of the result that the history belongs to.
        self.resumes_from: tuple[Array, Array] | None = None
        self.latest: Moment | None = None

    @functools.cached_property
    def _scratch(self) -> NodeValues:
        return self._space.new_node_values()

    def _holding(self, values: Array | None) -> Any:
        """Until the next call."""
        if values is None:
            return None
        self._scratch.array[:] = values
        return self._scratch

    def set(self, parameters: Mapping[str, Any]) -> None:
        """The user's changes. Where one is refused, none is made."""
        with self.undone_on_error():
            self.assembler.update(parameters)
        self._steady_time, self.step = parameters.get("t", self._steady_time), self.step + 1

    def become_steady(self) -> None:
        """Forget the time that time steps have left."""
        known, time = self._parameters.known, self._steady_time
        if known.pop("t", None) is not time:
            self._parameters.restore(known | ({} if time is None else {"t": time}))
            self.assembler.update({})

    def now(self) -> Moment:
        parameters, fixed = self._parameters, self._space.fixed.copy()
        return Moment(parameters.known, parameters.version, self._steady_time, fixed, self.step)

    def restore(self, moment: Moment) -> None:
        self._parameters.restore(moment.parameters, moment.version)
        self._steady_time, self.step = moment.steady_time, moment.step
        self._space.fixed[:] = moment.fixed

    @contextmanager
    def undone_on_error(self) -> Iterator[None]:
        before = self.now(), self.latest, self.resumes_from
        try:
            yield
        except BaseException:
            self.restore(before[0])
            self.latest, self.resumes_from = before[1:]
            raise

    @contextmanager
    def visiting(self, u: PETSc.Vec, changes: Mapping[str, Any] = {}) -> Iterator[State]:
        """u's state, under its own parameters if it is a result, or else the present ones."""
        space, present = self._space, self.now()
        moment, rates = moment_of(u, space), None
        try:
            if moment:
                self.restore(moment)
                rates = self._holding(moment.rates)
            if changes:
                self._parameters.declare(changes)
            if moment or is_own(u, space):
                yield State(space.node_values(u), rates)
            else:
                coefficients = field_of(u, space).interpolated(space.layout)
                yield State(self._holding(space.at_nodes(coefficients)))
        finally:
            self.restore(present)

    def accept(
        self, u: PETSc.Vec, rates: Array | None = None, updates_history: bool = True
    ) -> PETSc.Vec:
        """Make u, which solves the present equations, a result. The history moves on to it."""
        parameters, solved_with = self._parameters, {}
        if self._update and updates_history:
            changes = self._new_history(u, rates) | parameters.with_step(0.0)
            solved_with = {name: parameters.known[name] for name in changes}
            parameters.assign(changes)
        self.step += 1
        return self.adopt(u, self.now()._replace(rates=rates, solved_with=solved_with))

    def adopt(self, u: PETSc.Vec, moment: Moment) -> PETSc.Vec:
        """Make u the latest result."""
        # On several ranks, a result that the user has dropped waits for this, with its history.
        PETSc.garbage_cleanup(self._space.comm)
        self.latest = moment
        marked(u, self._space, moment.fixed, moment)
        if moment.solved_with:
            self.resumes_from = u.array_r.copy(), moment.fixed
        return u

    def resume(self, u: PETSc.Vec, moment: Moment, parameters: Mapping[str, Any]) -> PETSc.Vec:
        """From a checkpoint: u's own moment, and the parameters to go on with."""
        others = {name: value for name, value in self._parameters.known.items() if name != "t"}
        with self.undone_on_error():
            self._parameters.restore(others | dict(moment.parameters))
            own = moment._replace(parameters=self._parameters.known, version=self.now().version)
            self._parameters.restore(others | dict(parameters))
            self.assembler.update({})
        self._steady_time, self.step = moment.steady_time, moment.step
        self.resumes_from = (u.array_r.copy(), moment.fixed) if self._update else None
        return self.adopt(u, own)

    def _new_history(self, u: PETSc.Vec, rates: Array | None) -> dict[str, Any]:
        space, parameters, rule = self._space, self._parameters, self._parameters.rule
        state = State(space.node_values(u), self._holding(rates))
        assert self._update
        with np.errstate(all="ignore"):
            extras = extras_on(self.assembler, state)
            found = on_all_cells(self.assembler, self._update, extras, len(rule.weights))
        for name, values in found.items():
            if name not in parameters.history:
                known = ", ".join(parameters.history)
                raise ValueError(f"update gives {name!r}, and the history has only {known}")
            if space.comm.allreduce(int(not np.isfinite(values).all())):
                raise ValueError(f"update gives NaN or infinity in {name!r}")
        return {name: QuadratureField(rule, values) for name, values in found.items()}
