"""Saying why a solve failed. The words are the plugin's, which PETSc loads by name."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

_EXAMINER = "petsc_descent._drivers.diagnosis.examiner.Examiner"
_NO_CAUSE = "it may need a better start or shorter steps, and -snes_view says more"
_PETSC_ERR_MEM = 55
_ALLOCATOR = re.compile(r"Petsc(Malloc|Realloc)Align\(")
_NO_MEMORY = "the solver ran out of memory; use more ranks or machines, or a smaller problem"
_NO_MEMORY_FOR_FACTORS = (
    "the factorization ran out of memory; use more ranks or machines, or an iterative solver"
)


def is_out_of_memory(error: BaseException | None) -> bool:
    """Also where it is the cause of the error of a callback."""
    if not isinstance(error, PETSc.Error):
        return isinstance(error, MemoryError)
    # PETSc 3.18 gives a line number in place of the code, but its traceback ends in the allocator.
    is_own = error.ierr == _PETSC_ERR_MEM or _ALLOCATOR.search(str(error))
    return bool(is_own) or is_out_of_memory(error.__cause__)


@contextmanager
def naming_lack_of_memory() -> Iterator[None]:
    """Around a solve. MUMPS raises nothing: its lack of memory is found with the other causes."""
    try:
        yield
    except PETSc.Error as error:
        if not is_out_of_memory(error):
            raise
        is_of_factors = re.search(r"Mat\w+Factor(Symbolic|Numeric)", str(error))
        raise RuntimeError(_NO_MEMORY_FOR_FACTORS if is_of_factors else _NO_MEMORY) from error


@contextmanager
def leaving_errors_to_the_next_attempt() -> Iterator[None]:
    """An error of the user's functions, which every rank raises, comes again there if it is real.
    A lack of memory would only be worse.
    """
    try:
        yield
    except Exception as error:
        if is_out_of_memory(error) or is_out_of_memory(error.__cause__):
            raise


@contextmanager
def _examiner() -> Iterator[Any]:
    holder = PETSc.SNES().create(PETSc.COMM_SELF)
    try:
        holder.setType("python")
        holder.setPythonType(_EXAMINER)
        yield holder.getPythonContext()
    finally:
        holder.destroy()


def cause_of_failure(snes: PETSc.SNES, u: PETSc.Vec, first_norm: float, is_warm: bool) -> Any:
    """Of the solve that has just ended at u. `is_warm` if it started from an earlier answer."""
    with _examiner() as examiner:
        return examiner.cause(snes, u, snes.getConvergedReason(), first_norm, is_warm)


def cause_in_last_step(ts: PETSc.TS) -> Any:
    """None where the steps were refused for their error."""
    if (snes := ts.getSNES()).getConvergedReason() >= 0:
        return None
    with _examiner() as examiner:
        return snes.getAttr("diagnosis") or examiner.known_cause(snes)


def failure(solver: Any, cause: str | None, where: str = "") -> RuntimeError:
    reason = solver.getConvergedReason()
    names = (name for name, code in vars(type(solver).ConvergedReason).items() if code == reason)
    return RuntimeError(
        f"the solver did not converge{where} (reason {reason}, {next(names, 'unknown')}): "
        f"{cause or _NO_CAUSE}"
    )


def unconfirmed(where: str = "") -> RuntimeError:
    return RuntimeError(
        f"the solver did not converge{where}: it stopped where the equations do not hold. They may "
        "have no solution, as when a Dirichlet condition or an outlet is missing, or a coefficient "
        "is zero"
    )


def pass_on_warning(warning: str) -> None:
    """On every rank, since a filter may make it an error."""
    warnings.warn(warning, RuntimeWarning, stacklevel=3)
