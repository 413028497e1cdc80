"""What PETSc calls in a `vinewtonrsls` that GARM has replaced, as it calls a Python context."""

from __future__ import annotations

from ..._methods.base import Method
from ..._petsc import PETSc, calls, graft
from ..context import attach, detach, may_raise
from .reduced_space import ReducedSpaceDriver

#: By the handle of the SNES.
drivers: dict[int, ReducedSpaceDriver] = {}


def replace(snes: PETSc.SNES, method: Method) -> None:
    """In a PETSc whose layout is not as expected, it stays PETSc's."""
    if graft.is_possible():
        drivers[snes.handle] = ReducedSpaceDriver(method, snes)
        attach("SNES", snes.handle)
        graft.install(
            snes, _solve, view=_view, setfromoptions=_read_options, reset=_reset, destroy=_destroy
        )


@may_raise
def _solve(handle: int) -> None:
    with calls.borrowed("SNES", handle) as snes:
        drivers[handle].solve(snes, snes.getRhs() or None, snes.getSolution())


def _view(handle: int, viewer: int) -> None:
    with calls.borrowed("Viewer", viewer) as wrapped:
        drivers[handle].view(wrapped)


def _read_options(handle: int, items: int) -> None:
    graft.call_petscs("setfromoptions", handle, items)
    with calls.borrowed("SNES", handle) as snes:
        drivers[handle].read_options(snes)


# These two also run for a SNES with no references left, which must not be wrapped.
def _reset(handle: int) -> None:
    drivers[handle].reset()
    graft.call_petscs("reset", handle)


def _destroy(handle: int) -> None:
    detach(handle)
    graft.remove(handle)
    drivers.pop(handle).reset()
    graft.call_petscs("destroy", handle)
