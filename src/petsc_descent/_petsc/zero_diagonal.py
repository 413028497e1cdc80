"""SOR meets a zero on the diagonal with an error, on one rank, deep inside a preconditioner.

Catching it afterwards would leave the other ranks waiting. So an error handler tells PETSc to go
on, which keeps the ranks in step, and the caller discards the result.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

from . import calls
from .collector import call_uncollected

_INT, _TEXT, _POINTER = ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p
_HANDLER = ctypes.PYFUNCTYPE(_INT, _POINTER, _INT, _TEXT, _TEXT, _INT, _INT, _TEXT, _POINTER)
_raise_what_is_pending = ctypes.PYFUNCTYPE(_POINTER)(("PyErr_Occurred", ctypes.pythonapi))
_INITIAL = 0  # PetscErrorType. Each caller on the way out then repeats the error.


class ZeroDiagonalWatch:
    def __init__(self) -> None:
        self._handler = _HANDLER(self._handle)
        self._has_met_one = self._is_passing = False
        self._exception: BaseException | None = None

    def meets_one(self, action: Callable[..., Any], *arguments: Any) -> bool:
        """Run the action. True on the ranks where SOR has left its result undefined."""
        outer, self._has_met_one = self._has_met_one, False
        calls.symbol("PetscPushErrorHandler")(self._handler, None)
        try:
            call_uncollected(action, *arguments)
            return self._has_met_one
        except Exception:
            if self._exception is None:
                raise
            raise self._exception from self._exception.__cause__
        finally:
            calls.symbol("PetscPopErrorHandler")()
            self._has_met_one, self._is_passing, self._exception = outer, False, None

    def _handle(
        self,
        comm: Any,
        line: int,
        function: Any,
        file: Any,
        code: int,
        kind: int,
        text: Any,
        _: Any,
    ) -> int:
        try:
            _raise_what_is_pending()
        except BaseException as exception:
            # From a Python callback. It cannot stay pending while this function runs.
            self._exception, self._is_passing = exception, False
            return calls.USER_ERROR
        if kind == _INITIAL:
            self._is_passing = (text or b"").startswith(b"Zero diagonal")
            self._has_met_one |= self._is_passing
        if self._is_passing:
            return 0
        if self._exception is not None:
            return code
        calls.symbol("PetscPopErrorHandler")()  # so that the program's own handler gets it
        report = calls.symbol("PetscError")
        report.argtypes = _POINTER, _INT, _TEXT, _TEXT, _INT, _INT, _TEXT
        code = report(comm, line, function, file, code, kind, b"%s", text)
        calls.symbol("PetscPushErrorHandler")(self._handler, None)
        return code


#: PETSc has one stack of handlers.
meets_zero_diagonal = ZeroDiagonalWatch().meets_one
