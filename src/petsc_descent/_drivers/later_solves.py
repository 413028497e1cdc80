"""Programs use the SNES's KSP after a solve, as for an adjoint, and expect a recent Jacobian."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable

from .._petsc import PETSc, calls, hidden
from .._system import Point

_HOOK = ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)


def renew_jacobian(handle: int, answer: Point, left_as: tuple[int, int]) -> None:
    """Form J at the answer of the last solve, unless the program has seen to the matrix itself."""
    snes = calls.from_handle("SNES", handle)
    operator, pc_matrix = snes.getJacobian()[:2]
    if calls.version_of(snes.getKSP().getOperators()[1]) != left_as:
        return
    # The program may have put something else in these by now.
    x, f = snes.getSolution(), snes.getFunction()[0]
    kept = [x.copy(), f.copy()]
    try:
        answer.u.copy(x)
        snes.computeFunction(x, f)
        snes.computeJacobian(x, operator, pc_matrix)
    finally:
        for copy, original in zip(kept, (x, f), strict=True):
            copy.copy(original)
            copy.destroy()
    if operator.getType() == "mffd":
        operator.assemble()


class LaterSolves:
    """Runs an action before the next solve of a KSP, and leaves the program's own hook in place."""

    def __init__(self) -> None:
        self._callback = _HOOK(functools.partial(calls.as_status, self._before_solve))
        self._address = ctypes.cast(self._callback, ctypes.c_void_p).value
        self._ksp: PETSc.KSP | None = None
        self._programs: hidden.PreSolve = (None, None)
        self._action: Callable[[], None] | None = None

    def postpone(self, ksp: PETSc.KSP, action: Callable[[], None]) -> None:
        if self._ksp is not None and self._ksp.handle != ksp.handle:
            self.detach()
        present = hidden.pre_solve(ksp.handle)
        if present is None:
            action()
            return
        if present[0] != self._address:
            self._programs = present
            hidden.set_pre_solve(ksp.handle, (self._address, None))
        # A reference of our own, so that `detach` never meets a destroyed KSP.
        self._ksp, self._action = ksp, action

    def cancel(self) -> None:
        self._action = None

    def detach(self) -> None:
        ksp, self._ksp, self._action = self._ksp, None, None
        if ksp is not None:
            if hidden.pre_solve(ksp.handle) == (self._address, None):
                hidden.set_pre_solve(ksp.handle, self._programs)
            ksp.destroy()

    def _before_solve(self, ksp: int, b: int, x: int, _: int) -> int:
        action, self._action = self._action, None
        function, context = self._programs
        if action is not None:
            action()
        return _HOOK(function)(ksp, b, x, context) if function else 0
