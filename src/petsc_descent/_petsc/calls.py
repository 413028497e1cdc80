"""The PETSc calls that petsc4py does not wrap in every version.

They go through ctypes to the library that petsc4py has already loaded.
"""

from __future__ import annotations

import ctypes
import functools
import math
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import PETSc

MEMORY_ERROR, USER_ERROR = 55, 83  # PETSC_ERR_MEM, PETSC_ERR_USER
GALERKIN_FOR_BOTH, GALERKIN_FOR_PMAT = 0, 1  # PCMGGalerkinType


@functools.cache
def library() -> ctypes.PyDLL:
    # PyDLL keeps the interpreter lock, and passes on exceptions from Python callbacks.
    return ctypes.PyDLL(PETSc.__file__)


@functools.cache
def integer() -> Any:
    return np.ctypeslib.as_ctypes_type(PETSc.IntType)


@functools.cache
def real() -> Any:
    return np.ctypeslib.as_ctypes_type(PETSc.RealType)


@functools.cache
def epsilon() -> float:
    """The rounding unit of PETSc's real type."""
    return float(np.finfo(PETSc.RealType).eps)


@functools.cache
def underflow() -> float:
    """Sums and products below this may have lost their digits, as in the far tail of a front."""
    return float(np.finfo(PETSc.RealType).tiny) / epsilon() ** 2


@functools.cache
def scaled(in_double: float) -> float:
    """A constant for double precision, with the same share of the digits of PETSc's real type."""
    return in_double ** (math.log(epsilon()) / math.log(sys.float_info.epsilon))


def exists(name: str) -> bool:
    return hasattr(library(), name)


def symbol(name: str) -> Any:
    """A function or variable of PETSc's C interface that we cannot do without."""
    try:
        return getattr(library(), name)
    except AttributeError:
        version = ".".join(map(str, PETSc.Sys.getVersion()))
        raise ImportError(
            f"petsc-descent needs {name}, which PETSc {version} does not have: "
            "use a PETSc that its manual lists as supported, or a newer petsc-descent"
        ) from None


def address(name: str) -> int:
    return ctypes.cast(symbol(name), ctypes.c_void_p).value or 0


def call(function: str, *arguments: Any) -> None:
    """Call a function of PETSc's C interface; petsc4py objects pass as their handles."""
    converted = [ctypes.c_void_p(a.handle) if hasattr(a, "handle") else a for a in arguments]
    if code := symbol(function)(*converted):
        raise PETSc.Error(code)


def call_if_present(function: str, *arguments: Any) -> None:
    if exists(function):
        call(function, *arguments)


def as_status(function: Callable[..., int | None], *arguments: Any) -> int:
    """For a callback from C, where ctypes would swallow an exception and report success."""
    try:
        return function(*arguments) or 0
    except BaseException:
        traceback.print_exc()
        return USER_ERROR


def get(function: str, owner: Any, kind: Any) -> Any:
    """What a getter with one output gives, for a petsc4py object or a pointer."""
    result = kind()
    pointer = owner if isinstance(owner, ctypes.c_void_p) else ctypes.c_void_p(owner.handle)
    if code := symbol(function)(pointer, ctypes.byref(result)):
        raise PETSc.Error(code)
    return result.value


def flag(function: str, owner: Any) -> bool:
    """A PetscBool takes one byte or four, depending on the version."""
    return bool(get(function, owner, ctypes.c_int))


def flag_if_present(function: str, owner: Any) -> bool:
    """For a feature that some versions lack, so that no program of theirs can be using it."""
    return exists(function) and flag(function, owner)


@functools.cache
def tests_before_monitoring() -> bool:
    """The order in which a native SNES calls the two."""
    return PETSc.Sys.getVersion() >= (3, 20)


@functools.cache
def _wrapper(kind: str) -> Any:
    capsule = PETSc.__pyx_capi__[f"PyPetsc{kind}_New"]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p)(address)


def from_handle(kind: str, handle: int) -> Any:
    """A petsc4py object with a reference of its own, through petsc4py's C interface."""
    return _wrapper(kind)(handle)


@contextmanager
def borrowed(kind: str, handle: int) -> Iterator[Any]:
    thing = from_handle(kind, handle)
    try:
        yield thing
    finally:
        thing.destroy()  # our reference to it


def sums(comm: PETSc.Comm, *values: Any) -> list[float]:
    """Of each real value over the ranks, in one reduction."""
    if comm.size == 1:
        return [float(value) for value in values]
    shares = PETSc.Vec().createMPI((len(values), PETSc.DECIDE), len(values), comm=comm)
    shares.array[:] = values
    totals = np.empty(len(values), PETSc.ScalarType)
    call("VecStrideSumAll", shares, ctypes.c_void_p(totals.ctypes.data))
    shares.destroy()
    return totals.real.tolist()


def state_of(thing: PETSc.Vec | PETSc.Mat) -> int:
    """A count that rises whenever its entries may have changed."""
    return get("PetscObjectStateGet", thing, ctypes.c_int64)


def version_of(matrix: PETSc.Mat) -> tuple[int, int]:
    """A value that changes whenever the matrix is replaced or its entries change."""
    identity = get("PetscObjectGetId", matrix, ctypes.c_int64)
    return identity, state_of(matrix)


def unlock(vector: Any) -> None:
    """A callback's argument stays read-only if the callback raises."""
    while exists("VecLockGet") and get("VecLockGet", vector, integer()) > 0:
        call("VecLockReadPop", vector)


def stores_entries(matrix: PETSc.Mat) -> bool:
    """Not so a Kronecker product, `seqkaij` or `seqmaij`, which can neither count nor copy them."""
    return bool(re.fullmatch(r"(seq|mpi)(aij|baij|sbaij|dense)", matrix.getType()))


def multi_dot(vector: PETSc.Vec, others: Sequence[PETSc.Vec]) -> NDArray[Any]:
    """otherᴴ vector for each of the others, in one reduction. Vec.mDot raises through 3.20."""
    count, pointer = len(others), ctypes.c_void_p
    handles = (pointer * count)(*[other.handle for other in others])
    products = np.empty(count, PETSc.ScalarType)
    out = ctypes.byref(ctypes.c_char.from_buffer(products.data))
    if code := symbol("VecMDot")(pointer(vector.handle), integer()(count), handles, out):
        raise PETSc.Error(code)
    return products


def largest_by_field(vector: PETSc.Vec, count: int) -> NDArray[Any]:
    """The largest modulus in each of so many interlaced fields, on any rank."""
    if count == 1:
        return np.array([vector.norm(PETSc.NormType.INFINITY)])
    return np.array([vector.strideNorm(field, PETSc.NormType.INFINITY) for field in range(count)])


class MultiDot:
    """`multi_dot` for a caller whose others seldom change: it keeps the array of their handles."""

    def __init__(self) -> None:
        self._others: list[PETSc.Vec] = []
        self._function = symbol("VecMDot")

    def __call__(self, vector: PETSc.Vec, others: list[PETSc.Vec]) -> NDArray[Any]:
        """The result is overwritten by the next call."""
        if others != self._others:
            count, self._others = len(others), list(others)
            self._products = np.empty(count, PETSc.ScalarType)
            handles = (ctypes.c_void_p * count)(*[other.handle for other in others])
            out = ctypes.byref(ctypes.c_char.from_buffer(self._products.data))
            self._arguments = integer()(count), handles, out
        if code := self._function(ctypes.c_void_p(vector.handle), *self._arguments):
            raise PETSc.Error(code)
        return self._products


def unused_options() -> list[str]:
    """The options in the database that nothing has read."""
    unused = []
    for name in PETSc.Options().getAll():
        used = ctypes.c_int(not exists("PetscOptionsUsed"))
        call_if_present("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
        if not used.value:
            unused.append(name)
    return unused


def allow_every_norm(ksp: PETSc.KSP) -> None:
    """A Python KSP refuses the natural norm, and the norm `none` that multigrid sets."""
    norms, left, right = PETSc.KSP.NormType, PETSc.PC.Side.LEFT, PETSc.PC.Side.RIGHT
    # The left side leads for each norm, so that the right one is only ever the user's own choice.
    priorities = [(norms.PRECONDITIONED, left, 5), (norms.UNPRECONDITIONED, left, 4)]
    for norm in (norms.NONE, norms.NATURAL):
        priorities += [(norm, left, 2), (norm, right, 1)]
    for norm, side, priority in priorities:
        call_if_present("KSPSetSupportedNorm", ksp, norm, side, integer()(priority))


def has_failed(pc: PETSc.PC) -> bool:
    """On this rank."""
    return get("PCGetFailedReason", pc, ctypes.c_int) != 0


def detach_from_python(kind: str, handle: int) -> None:
    """Give a solver a native type. One that outlives the interpreter crashes PETSc 3.18."""
    call(f"{kind}SetType", ctypes.c_void_p(handle), b"preonly" if kind == "KSP" else b"ksponly")


def _callback(function: str, snes: PETSc.SNES, leading_outputs: int) -> int | None:
    pointer = ctypes.c_void_p()
    call(function, snes, *[None] * leading_outputs, ctypes.byref(pointer), None)
    return pointer.value


def has_jacobian_callback(snes: PETSc.SNES) -> bool:
    return bool(_callback("SNESGetJacobian", snes, 2))


def has_differenced_jacobian(snes: PETSc.SNES) -> bool:
    """By -snes_fd or -snes_fd_color, or for want of a callback."""
    names = "SNESComputeJacobianDefault", "SNESComputeJacobianDefaultColor"
    return _callback("SNESGetJacobian", snes, 2) in [address(n) for n in names if exists(n)]


def is_in_time_stepper(snes: PETSc.SNES) -> bool:
    residual = _callback("SNESGetFunction", snes, 1)
    return exists("SNESTSFormFunction") and residual == address("SNESTSFormFunction")


def has_objective(snes: PETSc.SNES) -> bool:
    return exists("SNESGetObjective") and bool(_callback("SNESGetObjective", snes, 0))


def lags(snes: PETSc.SNES) -> tuple[int, int]:
    """The values of -snes_lag_jacobian and -snes_lag_preconditioner."""
    return (
        get("SNESGetLagJacobian", snes, integer()),
        get("SNESGetLagPreconditioner", snes, integer()),
    )
