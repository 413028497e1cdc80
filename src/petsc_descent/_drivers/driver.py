"""What KSP and SNES share: options, the view, and the life of the work vectors."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from .._methods.base import Method
from .._petsc import PETSc
from .._system import System, Workspace
from .inner_pcs import clear_failures

_EVENTS = ("DescentEstimate", "DescentPCBuild", "DescentDamping", "DescentLongSolve")


class Driver:
    """One solver's state. It keeps no petsc4py object of the host's between calls, since the
    last reference to one would leave its destruction to the garbage collector.
    """

    kind: ClassVar[str]
    default_solution_is_wrong = False

    def __init__(self, method: Method) -> None:
        self.method = method
        self.name = type(method).__name__
        self.workspace = Workspace()
        #: Counts and estimates of the last solve, and why it broke down if it did.
        self.record: dict[str, Any] = {}
        self.advice = ""
        self._has_read_options = False
        self._pc_failed = False
        # Registered together, so that every rank numbers them alike.
        self._solve_event, *_ = map(PETSc.Log.Event, (f"{self.name}Solve", *_EVENTS))

    def _fields(self) -> list[dataclasses.Field[Any]]:
        fields = dataclasses.fields(self.method)
        return [field for field in fields if field.metadata["only"] in (None, self.kind)]

    def read_options(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        database = PETSc.Options()
        prefix = f"{solver.getOptionsPrefix() or ''}{self.kind}_{self.name.lower()}_"
        given = {}
        for field in self._fields():
            key = prefix + field.name
            if database.hasName(key):
                text = database.getString(key, "")
                given[field.name] = field.metadata["domain"].convert(text, f"-{key}")
        self.method = dataclasses.replace(self.method, **given)
        self._has_read_options = True
        self.workspace.forget()
        self.workspace.lasting.clear()
        if database.hasName("help"):
            self._print_help(prefix, solver.getComm())

    def _print_help(self, prefix: str, comm: PETSc.Comm) -> None:
        lines = [f"  {self.kind.upper()} petsc_descent.{self.name} options"]
        for field in self._fields():
            meaning, domain = field.metadata["meaning"], field.metadata["domain"]
            value = _text(getattr(self.method, field.name))
            lines.append(f"  -{prefix}{field.name} <{value}>: {meaning} ({domain.description})")
        PETSc.Sys.Print("\n".join(lines), comm=comm)

    def set_up(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        if not self._has_read_options:
            self.read_options(solver)
        # Solvers dropped without destroy() wait for a collective moment like this one.
        PETSc.garbage_cleanup(solver.getComm())

    def publish(self) -> None:
        """Bring x up to date, where a method has put that off."""

    def reset(self) -> None:
        self.workspace.destroy()

    def destroy(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        self.reset()

    def view(self, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        for line in self._view_lines() + [f"stopped because {self.advice}"] * bool(self.advice):
            viewer.printfASCII(f"  {line}\n")

    def _view_lines(self) -> list[str]:
        settings = {field.name: getattr(self.method, field.name) for field in self._fields()}
        lines = [f"{name}: {_text(value)}" for name, value in (settings | self.record).items()]
        return [*lines, f"work vectors: {len(self.workspace.vectors)}"]

    def _recover(self, pc: PETSc.PC) -> None:
        """Not done at the failure itself, where the user may want to ask the PC about it."""
        if self._pc_failed:
            clear_failures(pc)
        self._pc_failed = False

    @contextmanager
    def _solving(self, system: System) -> Iterator[None]:
        self.advice = ""
        if hasattr(self.method, "restart"):
            system.counts["restarts"] = 0
        try:
            with self._solve_event, np.errstate(all="ignore"):
                yield
        finally:
            self.record = {**system.findings, **system.counts}


def _text(value: Any) -> str:
    if value is None:
        return "unset"
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    if callable(value) or hasattr(value, "mult"):
        return "given in Python"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
