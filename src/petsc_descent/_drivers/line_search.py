"""The SNES's line search, and the checks that a program puts in it."""

from __future__ import annotations

import ctypes
import math

from .._petsc import PETSc, calls

#: SNESLineSearchReason
NOT_FINITE, OUTSIDE_DOMAIN = 1, 2


class LineSearch:
    """By handle, since petsc4py wraps it only in its newest versions."""

    def __init__(self, snes: PETSc.SNES) -> None:
        self._handle = ctypes.c_void_p(calls.get("SNESGetLineSearch", snes, ctypes.c_void_p))

    def default_to_backtracking(self) -> None:
        """As Newton's method does. Without this, PETSc's default is the full step."""
        if not calls.get("SNESLineSearchGetType", self._handle, ctypes.c_char_p):
            calls.call("SNESLineSearchSetType", self._handle, b"bt")

    def has_checks(self) -> bool:
        library, function = calls.library(), ctypes.c_void_p()
        for getter in (library.SNESLineSearchGetPreCheck, library.SNESLineSearchGetPostCheck):
            getter(self._handle, ctypes.byref(function), None)
            if function.value:
                return True
        return False

    def is_damped(self) -> bool:
        return calls.get("SNESLineSearchGetDamping", self._handle, calls.real()) != 1

    def check(self, start: PETSc.Vec, step: PETSc.Vec, end: PETSc.Vec) -> None:
        """Let the program's checks move `end`. `step` is overwritten."""
        step.waxpy(-1, end, start)
        if not 0 < step.norm() < math.inf:
            return
        new_step, new_end = ctypes.c_int(), ctypes.c_int()
        calls.call("SNESLineSearchPreCheck", self._handle, start, step, ctypes.byref(new_step))
        end.waxpy(-1, step, start)
        changes = ctypes.byref(new_step), ctypes.byref(new_end)
        calls.call("SNESLineSearchPostCheck", self._handle, start, step, end, *changes)
        if new_step.value and not new_end.value:
            end.waxpy(-1, step, start)

    def apply(self, u: PETSc.Vec, f: PETSc.Vec, norm: float, step: PETSc.Vec) -> int:
        """Overwrites u and f. Gives the reason for failure, or 0."""
        given = calls.real()(norm)
        calls.call("SNESLineSearchApply", self._handle, u, f, ctypes.byref(given), step)
        return calls.get("SNESLineSearchGetReason", self._handle, ctypes.c_int)
