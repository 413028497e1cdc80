"""The step norm for a SNES's convergence test, which takes it for the error, as Newton's is."""

from __future__ import annotations

from .._methods.rounding import could_be_noise, noise_level
from .._system import Point, System

# PETSc's default for a linear solve. By then the steps have met the slow modes.
_TRUSTED_FALL = 1e-5
# Newton's step is the error before the step, which is about this much above what is left.
_NEWTONS_LEAD = 1e3
# No test takes a step of this share of x for convergence, so it is given as it is.
_PLAINLY_LONG = 1e-2
# The steps are summed over each such fall of the residual.
_STAGE = 0.1
# Iterations that complete no stage, before it is asked whether rounding is the cause.
_FIRST_PATIENCE = 20


class StepNorm:
    """A relaxation's step can be any amount shorter than the error. So the error is taken from
    the residual, and from the longest path for a residual that the solve has shown.
    """

    def __init__(self, system: System, first_norm: float, spare: Point) -> None:
        self._system, self._first_norm, self._spare = system, first_norm, spare
        self._error_for_residual = 0.0
        self._begin_stage(first_norm)

    def _begin_stage(self, norm: float) -> None:
        self._stage_norm, self._path = norm, 0.0
        self._iterations, self._patience = 0, _FIRST_PATIENCE

    def of(self, point: Point, step: float, size: float) -> float:
        """Call it once an iteration. It may overwrite the spare point."""
        if point.error is not None:
            return max(step, point.error)
        if not point.norm:
            return step
        self._path += step
        self._iterations += 1
        if point.norm <= _STAGE * self._stage_norm:
            self._error_for_residual = max(self._error_for_residual, self._path / self._stage_norm)
            self._begin_stage(point.norm)
        elif self._iterations >= self._patience and could_be_noise(step, size):
            self._patience = 2 * self._iterations
            if self.is_rounding(point):
                return step
        if step > _PLAINLY_LONG * max(size, 1.0):
            return step
        if point.norm > _TRUSTED_FALL * self._first_norm:
            return max(step, size, 1.0)  # unknown, so as large as anything that a test compares
        return max(step, _NEWTONS_LEAD * self._error_for_residual * point.norm)

    def is_rounding(self, point: Point) -> bool:
        return point.norm <= noise_level(self._system, point, self._spare)
