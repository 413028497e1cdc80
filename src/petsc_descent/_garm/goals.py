"""How far a solve, a round and a linear solve go."""

from __future__ import annotations

from .._petsc import calls
from .._system import Tolerances
from . import constants as c


class Goals:
    """All are norms of the residual."""

    def __init__(self, tolerances: Tolerances, first_norm: float, noise: float) -> None:
        """`noise` is the level of rounding in earlier solves."""
        self._noise = noise if noise < c.TRUSTED_FALL * first_norm else 0.0
        self._tolerances, self._first_norm = tolerances, first_norm
        # The largest ‖step‖/‖f‖ so far: a lower bound on ‖J⁻¹‖.
        self._error_for_residual = 0.0
        self._has_measured = self._has_asked = False
        self.begin_round(0, first_norm, 0.0, 0.0)

    @property
    def is_at_start(self) -> bool:
        return not self._error_for_residual

    def is_trusted(self, norm: float) -> bool:
        """Whether enough of the solve has been seen to tell the error from the residual."""
        return norm <= c.TRUSTED_FALL * self._first_norm

    def begin_round(self, number: int, norm: float, size: float, newtons_misfit: float) -> None:
        """`size` is ‖u‖, and `newtons_misfit` what a Newton step is expected to leave."""
        tolerances, self._start, self.size = self._tolerances, norm, size
        self._is_last = number + 1 == tolerances.max_it
        self._path, self._longest_step, self._step_at_rounding = 0.0, 0.0, -1.0
        self._round = norm * max(tolerances.ksp_rtol, min(newtons_misfit, c.LEAST_ROUND_GAIN))
        #: Where the program's test should pass.
        self.solve = self._solve_goal(norm)

    def _solve_goal(self, norm: float) -> float:
        target, short_step = self._tolerances.target(self._first_norm), self._short_step()
        if target < norm <= short_step and not self._has_measured:
            self._has_measured = True
            return max(c.MEASURING_GAIN * norm, target)
        # Stopping short of the target costs a round that measures the error.
        short_step *= short_step > c.WORTH_STOPPING_SHORT * target
        if goals := [goal for goal in (target, short_step, self._noise) if 0 < goal < norm]:
            return max(goals)
        return norm * min(self._tolerances.ksp_rtol, c.FAR)  # the program has a test of its own

    def _short_step(self) -> float:
        """Below this the next round's step will pass the test of -snes_stol."""
        if self.is_at_start:
            return 0.0
        norm = self._tolerances.stol * self.size / self._error_for_residual
        return min(norm, c.TRUSTED_FALL * self._first_norm)

    def asks_for_accuracy(self, norm: float) -> bool:
        """Once, when the residual first passes the program's test."""
        target = self._tolerances.target(self._first_norm)
        is_due = 0 < norm <= target < self._first_norm and not self._has_asked
        self._has_asked |= is_due
        return is_due and self._step_at_rounding < 0

    def shortfall(self, error: float, size: float) -> float:
        """Newton's method passes the test with digits to spare. Its programs rely on them where
        some equations, such as those of a penalty, outweigh the rest.
        """
        fall = self._tolerances.target(self._first_norm) / self._first_norm
        return error / (fall**c.SHARE_OF_DIGITS * size) if size else 0.0

    def tighten(self, norm: float) -> None:
        self.solve, self._round = norm, 0.0

    def note_step(self, length: float, before: float) -> None:
        """`length` is that before any line search."""
        self._path += length
        self._longest_step = max(self._longest_step, length)
        self._error_for_residual = max(self._error_for_residual, length / before)

    def note_newton_step(self, before: float, misfit: float) -> None:
        self._round = before * max(self._tolerances.ksp_rtol, c.NEWTONS_SLACK * misfit)

    def note_rounding(self, length: float) -> None:
        self._step_at_rounding = length

    def stretches(self, norm: float) -> bool:
        """A program's limit may be just what Newton needs, so the last round does one more."""
        return self._is_last and norm < self._start and norm**3 <= self.solve * self._start**2

    def ends_round(self, norm: float, only_if_solved: bool) -> bool:
        if norm <= self.solve or self._step_at_rounding >= 0:
            return True
        if only_if_solved:
            return False
        goal = self._round
        if self._is_short():
            # So short a step may pass for convergence, and Newton's would be a linear solve.
            goal = min(goal, self._start * self._tolerances.ksp_rtol)
        return c.NEARLY_DONE * self.solve < norm <= goal and not self.stretches(norm)

    def error(self, norm: float) -> float:
        """An estimate to give beside the round's step, which a line search may have cut short."""
        if self._step_at_rounding >= 0:
            return max(self._step_at_rounding, self._longest_step)
        if not self._path:
            return max(self.size, 1.0)  # every step was refused
        is_as_newtons = norm <= self._start * self._tolerances.ksp_rtol or not self._is_short()
        return max(self._longest_step, 0.0 if is_as_newtons else self._error_for_residual * norm)

    def _is_short(self) -> bool:
        return self._path < calls.scaled(c.LINEAR_STEP) * self.size

    def of_excursion(self, norm: float) -> float:
        goal = self._start * min(self._tolerances.ksp_rtol, c.FAR)
        return goal if c.NEARLY_DONE * self.solve < goal < norm else self.solve

    def of_checked_solve(self, norm: float, misfit: float) -> float:
        """The step is the whole round. Before its length is known, it might be a short one."""
        fall = min(c.SHARE_OF_MISFIT_IF_CHECKED * misfit, c.LEAST_ROUND_GAIN)
        if self.is_at_start:
            fall = 0.0
        return max(norm * max(fall, self._tolerances.ksp_rtol), c.TOLERANCE_MARGIN * self.solve)

    def of_linear_solve(self, norm: float, misfit: float, affordable_digits: float) -> float:
        """`affordable_digits` cost no more than the residual that would confirm them."""
        unconfirmed = 10.0 ** -min(c.UNCONFIRMED_DIGITS + affordable_digits, 16)
        nearly_free = 10.0 ** -min(c.NEARLY_FREE * affordable_digits, 16)
        useful = min(c.SHARE_OF_MISFIT * misfit, c.LOOSEST_SOLVE, nearly_free)
        wanted = norm * max(useful, unconfirmed, c.TOLERANCE_MARGIN * self._tolerances.ksp_rtol)
        aim = c.TOLERANCE_MARGIN * self.solve
        return aim if wanted < c.WITHIN_REACH * aim else wanted
