"""Programs use the SNES's KSP after a solve, as for an adjoint, and expect a recent Jacobian."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import io
import warnings
from collections.abc import Callable

from .._petsc import PETSc, calls, hidden
from .._system import Point

_HOOK = ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)
_Refresh = Callable[["PETSc.SNES"], None]


class LaterSolves:
    """Watches a KSP between two solves of its SNES, and leaves the program's own hook in place."""

    def __init__(self, method_name: str) -> None:
        self._name = method_name
        self._callback = _HOOK(functools.partial(calls.as_status, self._before_solve))
        self._hook = ctypes.cast(self._callback, ctypes.c_void_p).value, None
        self._ksp: PETSc.KSP | None = None
        self._programs: hidden.PreSolve = (None, None)
        self._rtol: float | None = None
        self._form_jacobian: Callable[[], None] | None = None
        self._refresh: tuple[_Refresh, int] | None = None
        self._restore_block_solves: Callable[[], None] = lambda: None
        #: Whether each solve must end with a Jacobian: one has come, or we could not see it come.
        self.are_expected = not hidden.can_watch_solves()

    def watch(self, snes: PETSc.SNES, answer: Point | None, refresh: _Refresh | None) -> None:
        """With an answer, the stored Jacobian is older than Newton's would be."""
        has_forcing = snes.getUseEW()
        if not (answer or has_forcing or refresh) or not hidden.can_watch_solves():
            return
        # A reference of our own, so that `stop` never meets a destroyed KSP.
        self._ksp = ksp = snes.getKSP()
        self._rtol = ksp.rtol if has_forcing else None
        self._programs = hidden.pre_solve(ksp.handle)
        hidden.set_pre_solve(ksp.handle, self._hook)
        self._refresh = None if refresh is None else (refresh, snes.handle)
        if answer is not None:
            left_as = _versions(snes)
            self._form_jacobian = functools.partial(self._catch_up, snes.handle, answer, left_as)
            self._restore_block_solves = hidden.solve_column_by_column(ksp)

    def stop(self) -> None:
        ksp, self._ksp, self._refresh = self._ksp, None, None
        if ksp is not None:
            self._stop_waiting()
            if hidden.pre_solve(ksp.handle) == self._hook:
                hidden.set_pre_solve(ksp.handle, self._programs)
            ksp.destroy()

    def _stop_waiting(self) -> None:
        self._restore_block_solves()
        self._form_jacobian, self._restore_block_solves = None, lambda: None

    def _before_solve(self, handle: int, b: int, x: int, _: int) -> int:
        assert self._ksp is not None
        form_jacobian, (function, context) = self._form_jacobian, self._programs
        self._stop_waiting()
        if form_jacobian is not None:
            form_jacobian()
        if self._refresh is not None:
            with calls.borrowed("SNES", self._refresh[1]) as snes:
                self._refresh[0](snes)
        status = _HOOK(function)(handle, b, x, context) if function else 0
        if self._rtol is not None:  # Eisenstat and Walker's rule has not seen our steps
            self._ksp.rtol = self._rtol
        return status

    def _catch_up(self, handle: int, answer: Point, left_as: object) -> None:
        """Form J at the last answer, unless the program has seen to the matrix itself."""
        snes = calls.from_handle("SNES", handle)
        try:
            if _versions(snes) == left_as:
                self.are_expected = True
                self._warn(snes)
                _form_jacobian_at(snes, answer)
        finally:
            snes.destroy()  # our reference to it

    def _warn(self, snes: PETSc.SNES) -> None:
        option = f"-{snes.getOptionsPrefix() or ''}snes_{self._name.lower()}_final_jacobian"
        with contextlib.ExitStack() as stack:
            # Every rank warns, since a filter may make this an error. One prints.
            if snes.getComm().rank:
                stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
            warnings.warn(
                f"the program uses the SNES's KSP after a solve, so {self._name} is calling its "
                "residual and Jacobian again, at the answer. That is wrong if the program has "
                "changed its state since. From now on each solve ends with a Jacobian; "
                f"{option} does so from the start",
                RuntimeWarning,
                stacklevel=1,
            )


def _versions(snes: PETSc.SNES) -> object:
    """Of the program's matrix and of the KSP's, which differ under bounds."""
    return calls.version_of(snes.getJacobian()[1]), calls.version_of(
        snes.getKSP().getOperators()[1]
    )


def _form_jacobian_at(snes: PETSc.SNES, answer: Point) -> None:
    operator, pc_matrix = snes.getJacobian()[:2]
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
