"""The search for the cause of a failure, from what is already known to what costs a Jacobian."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ..._garm.newton.singularity import sizes_of_terms
from ..._jacobian import Jacobian
from ..._methods.rounding import noise_level
from ..._petsc import PETSc, calls
from ..._system import Breakdown, Failure, Point
from ..nonlinear_system import NonlinearSystem
from ..trial_errors import is_out_of_memory
from . import factors, words
from .factors import Fault
from .rows import first_not_finite, highest_row
from .slopes import Slopes

PETSC_ERR_ZERO_PIVOT = 71
#: A start at the answer may by chance have a residual this far below the level of rounding.
_ABOVE_FIRST_NORM = 1e3
_OF_MEMORY = {Fault.MEMORY: words.NO_MEMORY_FOR_FACTORS, Fault.WORKSPACE: words.NO_WORKSPACE}
_OF_THE_LINEAR_SOLVE = (Failure.PRECONDITIONER, Failure.LINEAR_SOLVE)
#: After these, the method has done what it could at x.
_AT_AN_END = (Failure.STALLED, Failure.LIMIT)


def _is_of_the_pc(error: Exception) -> bool:
    """So that the Jacobian has been formed. A dense factorization raises at a zero pivot."""
    if isinstance(error, PETSc.Error):
        return error.ierr == PETSC_ERR_ZERO_PIVOT
    return isinstance(error, Breakdown) and error.failure is Failure.PRECONDITIONER


def words_for(fault: Fault, pc: PETSc.PC, unknowns: int) -> str | None:
    if fault is Fault.ZERO_PIVOT:
        return words.zero_pivot(factors.zero_pivot_row(pc, unknowns))
    return _OF_MEMORY.get(fault)


class Examination:
    """Of the point that the program saw last. Each method gives a cause, or None. Collective."""

    def __init__(
        self,
        snes: PETSc.SNES,
        system: NonlinearSystem,
        failure: Failure,
        first_norm: float,
        is_warm: bool,
    ) -> None:
        """`is_warm` if the solve followed one that succeeded."""
        self._first_norm, self._is_warm = first_norm, is_warm
        self._snes, self._system, self._failure = snes, system, failure
        self._at, self._pc = system.answer, system.preconditioner.pc

    def cause(self, may_probe: Callable[[], bool]) -> str | None:
        with suppress(Exception):  # a diagnosis is not worth an error
            return self._of_what_is_known() or (self._by_probes() if may_probe() else None)
        return None

    def _of_what_is_known(self) -> str | None:
        """It calls none of the program's functions."""
        if is_out_of_memory(self._system.errors.last):
            return words.NO_MEMORY
        if self._at.norm == math.inf:
            if (row := first_not_finite(self._at.u)) is not None:
                return words.not_finite_guess(row)
            row = first_not_finite(self._at.f)
            return words.OVERFLOW if row is None else words.not_finite_start(row)
        if self._failure in _OF_THE_LINEAR_SOLVE and self._system.uses_pc:
            return self._of_the_factors()
        return None

    def _of_the_factors(self) -> str | None:
        fault = factors.fault_of(self._pc)
        plainer = self._of_the_entries() if fault is Fault.ZERO_PIVOT else None
        return plainer or words_for(fault, self._pc, self._at.u.getSize())

    def _of_the_entries(self) -> str | None:
        system, jacobian = self._system, self._system.jacobian
        if jacobian is None or not calls.stores_entries(self._snes.getJacobian()[0]):
            return None
        with _vectors_lent(system):
            terms, at = system.vector(), self._at
            is_free = np.ones(at.u.getLocalSize(), bool)
            if system.bounds is not None:  # the rows that they hold are empty
                jacobian.follow(at)
                is_free = ~system.bounds.active(at.u.array_r, at.raw.array_r)
            terms.array[:] = sizes_of_terms(system, jacobian, 1.0)
            if (row := first_not_finite(terms)) is not None:
                return words.not_finite_jacobian(row)
            row = highest_row(terms, (terms.array_r == 0) & is_free)
        return None if row is None else words.zero_pivot(row, is_empty=True)

    def _by_probes(self) -> str | None:
        """It forms one Jacobian at x, and evaluates the residual near x."""
        system, jacobian = self._system, self._system.jacobian
        with self._leaving_no_trace() as at:
            if self._failure in _AT_AN_END and self._is_rounding(at):
                return words.ROUNDING
            if jacobian is None or jacobian.is_lagged() or jacobian.needs_own_ksp:
                return None
            try:
                jacobian.update(at)
            except (Breakdown, PETSc.Error) as error:
                return self._of_the_entries() if _is_of_the_pc(error) else None
            system.follow_newton(False)
            if cause := self._of_the_entries():
                return cause
            jacobian.build_pc()
            if self._failure in _OF_THE_LINEAR_SOLVE:
                return self._of_the_factors() or self._of_the_diagonal()
            return self._of_the_slopes(jacobian, at)

    def _is_rounding(self, at: Point) -> bool:
        """Where x has run away, any residual is rounding."""
        with _vectors_lent(self._system):
            level = noise_level(self._system, at, self._system.point())
        return 0 < at.norm <= level <= _ABOVE_FIRST_NORM * self._first_norm

    def _of_the_diagonal(self) -> str | None:
        matrix = self._snes.getJacobian()[1]
        if self._pc.getType() not in ("sor", "eisenstat") or not calls.stores_entries(matrix):
            return None
        matrix.getDiagonal(diagonal := self._system.vector())
        row = highest_row(diagonal, diagonal.array_r == 0)
        return None if row is None else words.zero_pivot(row)

    def _of_the_slopes(self, jacobian: Jacobian, at: Point) -> str | None:
        if not jacobian.can_multiply:
            return None
        slopes = Slopes(self._system, jacobian, at)
        if not slopes.are_known:
            return self._of_the_factors()
        if not jacobian.operations.is_matrix_free and (row := slopes.wrong_row()) is not None:
            return words.wrong_jacobian(row)
        if self._failure is Failure.RUNAWAY:
            return None
        if slopes.turns_back():
            # A branch of solutions that has led here and ends is a fold, whatever ‖f‖ does.
            if self._is_warm:
                return words.FOLD
            operator = self._snes.getJacobian()[0]
            has_gradient = calls.stores_entries(operator)
            is_minimum = has_gradient and slopes.is_stationary(operator.multHermitian)
            return words.LOCAL_MINIMUM if is_minimum else words.FOLD_OR_GUESS
        return (
            words.NOT_SMOOTH if self._failure is Failure.STALLED and slopes.are_broken() else None
        )

    @contextmanager
    def _leaving_no_trace(self) -> Iterator[Point]:
        """Gives a copy of the point. The program's last residual will be the one at x."""
        system, errors, answer = self._system, self._system.errors, self._at
        before = errors.count, errors.last
        with _vectors_lent(system):
            at, function = system.point().assign(answer), system.vector()
            self._snes.getFunction()[0].copy(function)
            system.follow_newton(False)
            try:
                yield at
            finally:
                with suppress(Exception):
                    system.residual(answer.u, at.f)
                system.publish(answer)
                function.copy(self._snes.getFunction()[0])
                errors.count, errors.last = before


@contextmanager
def _vectors_lent(system: NonlinearSystem) -> Iterator[None]:
    mark = system.mark()
    try:
        yield
    finally:
        system.release(mark)
