"""What a program's solvers tell the command that started it, through files in a folder."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import json
import os
import time
from pathlib import Path
from typing import Any, TextIO

from . import PETSc, calls, stopwatch
from .startup import METHODS, SOLVES

_POINTER = ctypes.c_void_p


@functools.cache
def note_method(name: str) -> None:
    if folder := os.environ.get(METHODS):
        with contextlib.suppress(OSError):  # this may be another machine, or a later time
            Path(folder, name).touch()


def name_of_reason(kind: Any, code: int) -> str | None:
    reasons = vars(kind.ConvergedReason).items()
    return next((name for name, value in reasons if name.isupper() and value == code), None)


@functools.cache
def _file() -> TextIO:
    return Path(os.environ[SOLVES], f"solves{os.getpid()}").open("a")


def _measurement(snes: PETSc.SNES) -> dict[str, Any] | None:
    """Once for each solver, and again when its problem has grown."""
    unknowns = snes.getSolution().getSize()
    if unknowns <= (snes.getAttr("measured_unknowns") or 0):
        return None
    facts = {"prefix": snes.getOptionsPrefix() or "", "unknowns": unknowns}
    if (matrix := stopwatch.matrix_of(snes)) is None:
        return facts | {"obstacle": "the solver has no Jacobian matrix"}
    snes.setAttr("measured_unknowns", unknowns)
    try:
        times = stopwatch.measure(snes, matrix)
    except Exception:  # PETSc's, or any that a Python program's callbacks raise
        return facts | {"obstacle": "a further residual, Jacobian or product ended in an error"}
    if not min(times) > 0:
        return facts | {"obstacle": "the clock is too coarse"}
    return facts | {"times": times, "has_pc": snes.getKSP().getPC().getType() != "none"}


class _Recorder:
    """A line of JSON for each solve. -snes_converged_reason cannot print a program's own codes."""

    def __init__(self, kind: str, measures_costs: bool) -> None:
        self._measures_costs = measures_costs
        self._kind, self._histories = kind, dict[int, list[tuple[float, float]]]()
        ending = ctypes.PYFUNCTYPE(ctypes.c_int, _POINTER, _POINTER)
        monitor = ctypes.PYFUNCTYPE(ctypes.c_int, _POINTER, calls.integer(), calls.real(), _POINTER)
        self.at_end = ending(functools.partial(calls.as_status, self._write))
        self.monitor = monitor(functools.partial(calls.as_status, self._note))

    def _note(self, handle: int, iteration: int, norm: float, _: Any) -> None:
        self._histories.setdefault(handle, []).append((time.perf_counter(), norm))

    def _write(self, handle: int, _: Any) -> None:
        solver, history = calls.from_handle(self._kind, handle), self._histories.pop(handle, [])
        measurement = _measurement(solver) if self._measures_costs else None
        if solver.getComm().rank == 0:
            code = solver.getConvergedReason()
            facts = {
                "prefix": solver.getOptionsPrefix() or "",
                "type": solver.getType(),
                "code": code,
                "reason": name_of_reason(type(solver), code),
                "iterations": solver.getIterationNumber(),
                "history": [(moment - history[0][0], norm) for moment, norm in history],
                "measurement": measurement,
            }
            print(json.dumps(facts), file=_file(), flush=True)
        solver.destroy()  # our reference to it


_recorder = functools.cache(_Recorder)


class Endings:
    """For -snes_monitor_python, which calls a class with the solver and wants a monitor or None."""

    has_history = measures_costs = False

    def __new__(cls, solver: PETSc.KSP | PETSc.SNES) -> Any:
        kind = "KSP" if isinstance(solver, PETSc.KSP) else "SNES"
        recorder = _recorder(kind, cls.measures_costs)
        calls.call(f"{kind}ConvergedReasonViewSet", solver, recorder.at_end, None, None)
        if cls.has_history:
            calls.call(f"{kind}MonitorSet", solver, recorder.monitor, None, None)


class Histories(Endings):
    has_history = True


class Measurements(Endings):
    measures_costs = True
