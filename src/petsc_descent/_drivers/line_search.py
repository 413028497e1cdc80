"""The SNES's line search, and the limits that a program puts on a step through it."""

from __future__ import annotations

import ctypes
import math

from .._petsc import PETSc, calls

#: SNESLineSearchReason
NOT_FINITE, OUTSIDE_DOMAIN = 1, 2
# They only look for a lower residual. Any other type is the program's, and may do anything.
_PETSCS = (b"bt", b"basic", b"none", b"l2", b"secant", b"cp", b"nleqerr", b"bisection")
_DEFAULT_LONGEST_STEP = 1e8
#: An attribute of a SNES whose options have named a line search.
CHOSEN_SEARCH = "petsc_descent_chosen_search"
_KEPT = b"petsc_descent_line_search"


class LineSearch:
    """By handle, since petsc4py wraps it only in its newest versions."""

    def __init__(self, snes: PETSc.SNES) -> None:
        self._handle = ctypes.c_void_p(calls.get("SNESGetLineSearch", snes, ctypes.c_void_p))
        self._type = calls.get("SNESLineSearchGetType", self._handle, ctypes.c_char_p)
        self.is_programs_own = self._type is not None and self._type not in _PETSCS
        self.ignores_bounds = self._type == b"nleqerr"
        self.is_backtracking = self._type == b"bt"
        # A bound on the length of bt's step until 3.24, and otherwise on its factor.
        bound = calls.real()()
        outputs = None, ctypes.byref(bound), None, None, None, None
        calls.call("SNESLineSearchGetTolerances", self._handle, *outputs)
        is_length = self.is_backtracking and PETSc.Sys.getVersion() < (3, 24)
        is_limit = is_length and bound.value < _DEFAULT_LONGEST_STEP
        self._longest_step = bound.value if is_limit else math.inf
        self._largest_factor = 1.0 if is_length else bound.value

    def default_to_backtracking(self) -> None:
        """As Newton's method does. Without this, PETSc's default is the full step."""
        if not self._type:
            calls.call("SNESLineSearchSetType", self._handle, b"bt")

    @staticmethod
    def note_choice(snes: PETSc.SNES) -> None:
        """While the options are read, since wrappers delete them afterwards."""
        if PETSc.Options(snes.getOptionsPrefix()).hasName("snes_linesearch_type"):
            snes.setAttr(CHOSEN_SEARCH, True)

    def keep_for_another_type(self, snes: PETSc.SNES) -> None:
        """SNESSetType drops the line search, with the program's checks, before it calls us."""
        calls.call("PetscObjectCompose", snes, _KEPT, self._handle)

    @classmethod
    def put_back(cls, snes: PETSc.SNES) -> None:
        """The one that was kept, unless the program has set up another since."""
        kept, present = ctypes.c_void_p(), cls(snes)
        calls.call("PetscObjectQuery", snes, _KEPT, ctypes.byref(kept))
        if kept.value and not (present._type or present.limits_steps()):
            calls.call("SNESSetLineSearch", snes, kept)

    def limits_steps(self) -> bool:
        """Whether a step that does not pass through it might go where the program forbids."""
        return self.is_programs_own or self._longest_step < math.inf or self._has_checks()

    def _has_checks(self) -> bool:
        function = ctypes.c_void_p()
        for getter in ("SNESLineSearchGetPreCheck", "SNESLineSearchGetPostCheck"):
            calls.call(getter, self._handle, ctypes.byref(function), None)
            if function.value:
                return True
        return False

    def is_damped(self) -> bool:
        damping = calls.get("SNESLineSearchGetDamping", self._handle, calls.real())
        return damping != 1 or self._largest_factor < 1

    def limit(self, start: PETSc.Vec, step: PETSc.Vec, end: PETSc.Vec) -> None:
        """end = start − step, as far as the program's checks and its longest step allow."""
        new_step, new_end = ctypes.c_int(), ctypes.c_int()
        calls.call("SNESLineSearchPreCheck", self._handle, start, step, ctypes.byref(new_step))
        if self._longest_step < math.inf and (length := step.norm()) > self._longest_step:
            step.scale(self._longest_step / length)
        end.waxpy(-1, step, start)
        changes = ctypes.byref(new_step), ctypes.byref(new_end)
        calls.call("SNESLineSearchPostCheck", self._handle, start, step, end, *changes)
        if new_step.value and not new_end.value:
            end.waxpy(-1, step, start)

    def apply(self, u: PETSc.Vec, f: PETSc.Vec, norm: float, step: PETSc.Vec) -> int:
        """Overwrites u and f. Gives the reason for failure, or 0."""
        given = calls.real()(norm)
        try:
            calls.call("SNESLineSearchApply", self._handle, u, f, ctypes.byref(given), step)
        except Exception:
            work = ctypes.c_void_p()
            outputs = None, None, None, ctypes.byref(work), None
            calls.call("SNESLineSearchGetVecs", self._handle, *outputs)
            if work.value:
                calls.unlock(work)
            raise
        return calls.get("SNESLineSearchGetReason", self._handle, ctypes.c_int)

    def set_norms(self, size: float, norm: float, step: float) -> None:
        norms = map(calls.real(), (size, norm, step))
        calls.call_if_present("SNESLineSearchSetNorms", self._handle, *norms)
