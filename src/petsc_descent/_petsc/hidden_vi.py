"""The fields of a SNES that hold its bounds, and those of PETSc's `vinewtonrsls`.

They are found as the fields in `hidden` are.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Iterator
from contextlib import contextmanager

from . import PETSc
from .calls import call, from_handle, integer, real
from .constructors import REDUCED_SPACE, petscs_newton
from .hidden import WORD, snes_offsets, word

_DEFAULT_ZERO_TOLERANCE = 1e-8


def has_bounds(snes: PETSc.SNES) -> bool:
    """By vectors or by a callback."""
    offsets = snes_offsets()
    return bool(word(snes.handle, offsets["lower"]) or word(snes.handle, offsets["bounds"]))


def bound_vectors(snes: PETSc.SNES) -> list[PETSc.Vec]:
    """The lower and the upper, or none."""
    handles = [word(snes.handle, snes_offsets()[name]) for name in ("lower", "upper")]
    return [from_handle("Vec", handle) for handle in handles if handle]


def call_bounds_callback(snes: PETSc.SNES, lower: PETSc.Vec, upper: PETSc.Vec) -> bool:
    """False if there is none."""
    if not (pointer := word(snes.handle, snes_offsets()["bounds"])):
        return False
    callback = ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)(pointer)
    if code := callback(snes.handle, lower.handle, upper.handle):
        raise PETSc.Error(code)
    return True


def release_bounds_if_reset(snes: PETSc.SNES) -> None:
    """Only PETSc's bounded types do this, so the vectors would outlive a SNES of ours."""
    offsets = snes_offsets()
    if (upper := offsets["upper"]) is None or (lower := offsets["lower"]) is None:
        return
    if word(snes.handle, lower) and not word(snes.handle, offsets["residual"]):
        for offset in (lower, upper):
            call("VecDestroy", ctypes.c_void_p(snes.handle + offset))
        # After the count of finite bounds comes the flag that the vectors were given.
        ctypes.c_uint8.from_address(snes.handle + upper + WORD + ctypes.sizeof(integer())).value = 0


@functools.cache
def _zero_tolerance_offset() -> int | None:
    """It comes just before the lower bound."""
    if (lower := snes_offsets()["lower"]) is None:
        return None
    snes, default = PETSc.SNES().create(PETSc.COMM_SELF), real()(_DEFAULT_ZERO_TOLERANCE).value
    offsets = (lower - k * ctypes.sizeof(real()) for k in (1, 2))
    found = next(
        (o for o in offsets if real().from_address(snes.handle + o).value == default), None
    )
    snes.destroy()
    return found


def zero_tolerance(snes: PETSc.SNES) -> float:
    """The value of -snes_vi_zero_tolerance."""
    if (offset := _zero_tolerance_offset()) is None:
        return _DEFAULT_ZERO_TOLERANCE
    return real().from_address(snes.handle + offset).value


def set_zero_tolerance(snes: PETSc.SNES, value: float) -> None:
    if (offset := _zero_tolerance_offset()) is not None:
        real().from_address(snes.handle + offset).value = value


def _test(snes: PETSc.SNES) -> int | None:
    return word(snes.handle, snes_offsets()["test"])


@functools.cache
def _default_tests() -> tuple[int | None, int | None]:
    """The convergence test of any SNES, and that of a bounded one, which PETSc does not export."""
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    plain = _test(snes)
    with petscs_newton():
        snes.setType(REDUCED_SPACE)
    bounded = _test(snes)
    snes.destroy()
    return plain, bounded


def has_its_default_test(snes: PETSc.SNES) -> bool:
    return _test(snes) == _default_tests()[1]


@contextmanager
def with_its_default_test(snes: PETSc.SNES) -> Iterator[None]:
    """Unless the program has a test of its own."""
    plain, bounded = _default_tests()
    if is_swapped := plain is not None and _test(snes) == plain:
        call("SNESSetConvergenceTest", snes, ctypes.c_void_p(bounded), None, None)
    try:
        yield
    finally:
        if is_swapped and _test(snes) == bounded:
            call("SNESSetConvergenceTest", snes, ctypes.c_void_p(plain), None, None)
