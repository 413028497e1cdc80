"""The object that PETSc talks to. It hands each call to the driver of the calling solver."""

from __future__ import annotations

import atexit
import functools
import gc
import inspect
import sys
from collections.abc import Callable
from typing import Any, ClassVar

from .._methods.base import Method
from .._petsc import PETSc, calls, collector, witness
from .driver import Driver
from .ksp import KSPDriver
from .snes import SNESDriver

# Handles, not petsc4py objects: a reference from here would keep each solver alive.
_attached: dict[int, str] = {}


@atexit.register
def _detach_all() -> None:
    if _attached and not PETSc.Sys.isFinalized():
        # Left to PETSc 3.18, a solver with a Python PC is destroyed after the interpreter is.
        gc.collect()
        PETSc.garbage_cleanup(PETSc.COMM_SELF)
    while _attached and not PETSc.Sys.isFinalized():
        handle = next(iter(_attached))
        calls.detach_from_python(_attached.pop(handle), handle)


def attach(kind: str, handle: int) -> None:
    _attached[handle] = kind


def detach(handle: int) -> None:
    _attached.pop(handle, None)


def is_ours(solver: PETSc.KSP | PETSc.SNES) -> bool:
    return solver.handle in _attached


def may_raise(call: Callable[..., None]) -> Callable[..., None]:
    """Gets an exception ready for its way out through PETSc."""

    @functools.wraps(call)
    def guarded(*arguments: Any) -> None:
        try:
            call(*arguments)
        except BaseException as error:
            # A compiled program gets only an error code from PETSc. Every rank prints the message,
            # since the first to fail may end the others.
            if not sys.orig_argv and isinstance(error, (ValueError, ImportError)):
                print(f"petsc-descent: error: {error}", file=sys.stderr, flush=True)
            collector.postpone()
            raise

    return guarded


class Context:
    _method_type: ClassVar[type[Method]]

    def __init_subclass__(cls, method: type[Method] | None = None) -> None:
        if method is not None:
            cls._method_type = method
            cls.__doc__ = method.__doc__
            cls.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
            if cls.__module__.startswith("petsc_descent."):
                cls.__module__ = "petsc_descent"

    def __init__(self, **options: Any) -> None:
        self._method = self._method_type(**options)
        self._drivers: dict[int, Driver] = {}

    def __repr__(self) -> str:
        return repr(self._method)

    def _driver(self, solver: PETSc.KSP | PETSc.SNES) -> Any:
        return self._drivers[solver.handle]

    @may_raise
    def create(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        kind = "KSP" if isinstance(solver, PETSc.KSP) else "SNES"
        attach(kind, solver.handle)
        driver = KSPDriver if kind == "KSP" else SNESDriver
        self._drivers[solver.handle] = driver(self._method, solver)

    def destroy(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        detach(solver.handle)
        if driver := self._drivers.pop(solver.handle, None):
            driver.destroy(solver)

    @may_raise
    def setFromOptions(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        self._driver(solver).read_options(solver)

    @may_raise
    def setUp(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        self._driver(solver).set_up(solver)

    def reset(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        if driver := self._drivers.get(solver.handle):
            driver.reset()

    def view(self, solver: PETSc.KSP | PETSc.SNES, viewer: PETSc.Viewer) -> None:
        self._driver(solver).view(viewer)

    @may_raise
    def solve(self, solver: PETSc.KSP | PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        witness.note_method(self._method_type.__name__)
        self._driver(solver).solve(solver, b, x)

    @may_raise
    def solveTranspose(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        witness.note_method(self._method_type.__name__)
        self._driver(ksp).solve(ksp, b, x, transpose=True)

    @property
    def buildSolution(self) -> Callable[[PETSc.KSP, PETSc.Vec], None] | None:
        """PETSc's default applies a right preconditioner to x, which is already the solution.

        Otherwise the default stays: only it can serve a caller who passes no vector.
        """
        for driver in self._drivers.values():
            driver.publish()  # PETSc looks this attribute up whenever it is asked for x
        if not any(driver.default_solution_is_wrong for driver in self._drivers.values()):
            return None
        return lambda ksp, out: ksp.getSolution().copy(out)
