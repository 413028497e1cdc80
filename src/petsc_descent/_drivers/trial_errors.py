"""An error that the program raises at a point which only we visit marks the edge of its domain."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._petsc import PETSc, calls
from .._petsc.collector import call_uncollected


def is_out_of_memory(error: BaseException | None) -> bool:
    """Newer versions of petsc4py wrap the exception of a callback."""
    if isinstance(error, PETSc.Error):
        return error.ierr == calls.MEMORY_ERROR or is_out_of_memory(error.__cause__)
    return isinstance(error, MemoryError)


class TrialErrors:
    """For one solve."""

    def __init__(self, comm: PETSc.Comm) -> None:
        # The other ranks might be waiting inside the callback that this one has left.
        self._may_go_on = comm.size == 1
        #: False at the first guess and on Newton's own path, where an error is the program's.
        self.is_exploring = False
        self.count = 0
        self.last: Exception | None = None

    def fails(self, action: Callable[..., Any], *arguments: Any) -> bool:
        """Run the action, and say whether it raised. PETSc may have locked its vectors."""
        if not (self.is_exploring and self._may_go_on):
            call_uncollected(action, *arguments)
            return False
        if (error := self._error_of(action, arguments)) is None:
            return False
        if self._error_of(action, arguments) is None:  # so the point was not the cause
            raise error
        self.count, self.last = self.count + 1, error
        return True

    @staticmethod
    def _error_of(action: Callable[..., Any], arguments: tuple[Any, ...]) -> Exception | None:
        try:
            call_uncollected(action, *arguments)
        except Exception as error:
            if isinstance(error, ImportError) or is_out_of_memory(error):
                raise
            for argument in arguments:
                if isinstance(argument, PETSc.Vec):
                    calls.unlock(argument)
            return error
        return None
