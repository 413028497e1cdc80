"""What `vinewtonrsls` changes in the line search and the convergence test, for one solve."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..._bounds import Bounds
from ..._petsc import PETSc, calls, hidden_vi

_DEFAULT_ALPHA = 1e-4  # of the line search bt
# By the handle of a SNES that is solving. PETSc cannot take the functions below out of a line
# search, so for any other SNES they must act as if they were not there.
_solving: dict[int, Callable[[], Bounds]] = {}


@contextmanager
def like_reduced_space(snes: PETSc.SNES) -> Iterator[None]:
    """For a SNES of any other type."""
    search = ctypes.c_void_p(calls.get("SNESGetLineSearch", snes, ctypes.c_void_p))
    with ExitStack() as stack:
        # The slope that bt computes is not that of the reduced norm.
        if calls.get("SNESLineSearchGetType", search, ctypes.c_char_p) == b"bt":
            alpha = calls.get("SNESLineSearchBTGetAlpha", search, calls.real())
            if alpha == calls.real()(_DEFAULT_ALPHA).value:
                calls.call("SNESLineSearchBTSetAlpha", search, calls.real()(0))
                stack.callback(calls.call, "SNESLineSearchBTSetAlpha", search, calls.real()(alpha))
        stack.enter_context(hidden_vi.with_its_default_test(snes))
        yield


@contextmanager
def projecting(snes: PETSc.SNES, bounds: Callable[[], Bounds]) -> Iterator[None]:
    search = ctypes.c_void_p(calls.get("SNESGetLineSearch", snes, ctypes.c_void_p))
    calls.call("SNESLineSearchSetVIFunctions", search, *_callbacks())
    _solving[snes.handle] = bounds
    try:
        yield
    finally:
        del _solving[snes.handle]


@functools.cache
def _callbacks() -> list[Any]:
    """Versions before 3.23 ignore the last."""
    return [
        ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * count)(
            functools.partial(calls.as_status, function)
        )
        for function, count in ((_project, 2), (_norm, 4), (_slope, 5))
    ]


def _project(snes: int, u: int) -> None:
    if snes in _solving:
        with calls.borrowed("Vec", u) as vector:
            _solving[snes]().project(vector.array)


@contextmanager
def _reduced(snes: int, raw: int, u: int) -> Iterator[PETSc.Vec]:
    with calls.borrowed("Vec", raw) as residual, calls.borrowed("Vec", u) as point:
        reduced = residual.copy()
        if snes in _solving:
            _solving[snes]().reduce(point, residual, reduced)
    yield reduced
    reduced.destroy()


def _norm(snes: int, raw: int, u: int, out: int) -> None:
    with _reduced(snes, raw, u) as reduced:
        calls.real().from_address(out).value = reduced.norm()


def _slope(snes: int, raw: int, u: int, step: int, out: int) -> None:
    with _reduced(snes, raw, u) as reduced, calls.borrowed("Vec", step) as direction:
        slope = np.array([reduced.dot(direction)], PETSc.ScalarType)
    ctypes.memmove(out, slope.ctypes.data, slope.nbytes)
