"""A tutorial's problem inside this process, so that many solvers can take turns on it.

The tutorial is compiled as a library. It sets its problem up as it always does, and its first
SNESSolve calls back to Python.
"""

import ctypes
import functools
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from petsc4py import PETSc

from petsc_descent._petsc import calls

from . import tutorials

_STOP = 12345
# The tutorial returns from its solve at once, and so prints and checks nothing.
_HEADER = f"""
#include <petsc.h>
int (*host)(SNES, Vec, Vec);
#define main tutorial
#define PetscInitialize(argc, argv, file, text) 0
#define PetscPrintf(...) 0
#define SNESSolve(snes, b, x) ({{ host(snes, b, x); return {_STOP}; 0; }})
"""
_HOST = ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)
_folder = functools.cache(tempfile.TemporaryDirectory)


class Problem(NamedTuple):
    #: Makes a new SNES that has the residual and the tolerances.
    snes: Callable[[], PETSc.SNES]
    start: PETSc.Vec
    right_side: PETSc.Vec | None = None


Visitor = Callable[[Problem], None]


@contextmanager
def options_set(words: str) -> Iterator[None]:
    options = PETSc.Options()
    before = set(options.getAll())
    options.insertString(words)
    try:
        yield
    finally:
        for name in set(options.getAll()) - before:
            options.delValue(name)


@functools.cache
def _library(name: str) -> ctypes.PyDLL:
    folder = Path(_folder().name)
    (header := folder / "host.h").write_text(_HEADER)
    flags = ["-shared", "-fPIC", "-Wl,-Bsymbolic", "-include", str(header)]
    return ctypes.PyDLL(str(tutorials.build(f"snes/{name}.c", folder, flags)))


def _like(original: PETSc.SNES) -> PETSc.SNES:
    """The DM holds the residual's callback."""
    snes = PETSc.SNES().create(original.getComm())
    snes.setDM(original.getDM())
    return snes


def visit_tutorial(name: str, arguments: str, visitor: Visitor) -> None:
    library, failures = _library(name), []

    def host(snes_handle: int, b_handle: int | None, x_handle: int | None) -> int:
        try:
            original = calls.from_handle("SNES", snes_handle)
            if x_handle:
                start = calls.from_handle("Vec", x_handle).copy()
            else:  # the program leaves its guess to a callback, which a solve of no steps calls
                original.setType("nrichardson")
                original.setTolerances(max_it=0)
                calls.call("SNESSolve", original, None, None)
                start = original.getSolution().copy()
            b = calls.from_handle("Vec", b_handle) if b_handle else None
            visitor(Problem(functools.partial(_like, original), start, b))
        except BaseException as failure:  # ctypes would swallow it
            failures.append(failure)
        return 0

    callback = _HOST(host)
    ctypes.c_void_p.in_dll(library, "host").value = ctypes.cast(callback, ctypes.c_void_p).value
    with options_set(f"{arguments} -nox"):
        status = library.tutorial(0, None)
    if failures:
        raise failures[0]
    if status != _STOP:
        raise RuntimeError(f"{name} {arguments} ended with status {status} before its solve")
