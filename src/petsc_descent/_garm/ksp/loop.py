"""GARM as a KSP.

for ever:
    take three steps of GMRES, and go on with CG if they show symmetry
    otherwise fill the window
    then take IDR's steps, for as long as they keep up with restarted GMRES
    evaluate the residual afresh; leave products that prove inexact to `steps`
"""

from __future__ import annotations

from ..._linalg.cg import CG, Start
from ..._linalg.idr import IDR
from ..._linalg.space import Phase, Space
from ..._linalg.symmetry import HALF_THE_DIGITS
from ..._methods.base import Iterates
from ..._petsc import calls
from ..._system import Breakdown, Failure, Point, System
from ..anderson import steps
from ..anderson.progress import GAIN, GOOD_GAIN
from .choice import Choice
from .gmres_cycle import FIRST_STEPS, GMRESCycle

#: IDR(s) takes about 1 + 1/s times the products of full GMRES. Its vector work grows with s.
MOST_SHADOWS = 8
#: Phases with no gain before giving up: enough for several trials of each method.
MOST_FRUITLESS_PHASES = 12


def krylov_steps(system: System, depth: int) -> Iterates:
    point = system.start(in_place=True)
    system.measure(point)
    yield point
    plan, mark = _Plan(system, point, max(2 * depth, 2 * FIRST_STEPS)), system.mark()
    lowest, fruitless = point.norm, 0
    while not plan.needs_true_residuals:
        if fruitless > MOST_FRUITLESS_PHASES or not point.norm:
            raise Breakdown(
                Failure.STALLED,
                "the residual has stopped falling: this is the level of rounding, or the system "
                "has no solution; try a looser tolerance or a preconditioner",
            )
        start, is_asked = point.norm, False
        for _ in plan.next_phase():
            point.recurred = True
            is_asked = bool((yield point))
            if is_asked or point.norm < calls.epsilon() * start:
                break
        promised = point.norm
        point.catch_up()
        system.release(mark)
        system.evaluate(point)
        system.measure(point)
        if is_asked:
            yield point
        plan.review(start, promised)
        fruitless = 0 if point.norm < GAIN * lowest else fruitless + 1
        lowest = min(lowest, point.norm)
        if fruitless == MOST_FRUITLESS_PHASES // 2:
            plan.look_for_symmetry_again()
    system.counts["changes to steps on the true residual"] += 1
    iterates = steps(system, depth, points=(system.point().assign(point), system.point()))
    next(iterates)
    yield from iterates


class _Plan:
    def __init__(self, system: System, point: Point, vectors: int) -> None:
        self._system, self._point, self._space = system, point, Space(system)
        self._vectors, self._choice = vectors, Choice(vectors)
        # A window that holds the whole space ends within its length, which CG does not.
        self._may_be_symmetric = self._exceeds_window = point.u.getSize() > vectors
        self._is_flexible = self._was_gmres = False
        self.needs_true_residuals = False

    def next_phase(self) -> Phase:
        if self._space.is_natural:
            return self._cg(None)
        self._was_gmres = not self._choice.prefers_idr
        return self._gmres() if self._was_gmres else self._idr()

    def look_for_symmetry_again(self) -> None:
        """Near a small pivot, rounding can fail CG's test where only CG converges, as on cvxqp1."""
        self._may_be_symmetric, self._choice.prefers_idr = self._exceeds_window, False

    def _counted(self, name: str, phase: Phase) -> Phase:
        for _ in phase:
            self._system.counts[name] += 1
            yield

    def _gmres(self) -> Phase:
        is_first = not self._system.counts["GMRES steps"]
        cycle = GMRESCycle(self._space, self._point, self._vectors, self._is_flexible)
        if self._may_be_symmetric:
            yield from self._counted("GMRES steps", cycle.look_for_symmetry())
            self._may_be_symmetric = cycle.is_symmetric
        # Rounding makes CG find each outlier again and again.
        if self._may_be_symmetric and not (is_first and cycle.has_outliers):
            yield from self._cg(cycle.hand_over())
            return
        cycle.stop_looking()
        yield from self._counted("GMRES steps", cycle.run())
        if cycle.is_full and not self._may_be_symmetric:
            self._choice.after_cycle(cycle.late_rate, cycle.has_large_imaginary_parts)

    def _cg(self, start: Start | None) -> Phase:
        cg, self._was_gmres = CG(self._space, self._point, start), False
        yield from self._counted("short recurrence steps", cg.run())
        self._may_be_symmetric = cg.is_symmetric
        # No other recurrence here knows the natural norm.
        self.needs_true_residuals = self._space.is_natural and not cg.is_symmetric

    def _idr(self) -> Phase:
        point, counts = self._point, self._system.counts
        shadows = max(1, min(MOST_SHADOWS, self._vectors // 3))
        trial = self._choice.trial(point.norm, counts["matrix products"])
        for _ in self._counted("IDR steps", IDR(self._space, point, shadows).run()):
            yield
            if not trial.keeps_up(point.norm):
                return

    def review(self, start: float, promised: float) -> None:
        """A recurrence far below the true residual shows an operator that is not quite linear."""
        credible = max(promised / GOOD_GAIN, calls.scaled(HALF_THE_DIGITS) * start)
        if self._was_gmres and self._point.norm > credible:
            self.needs_true_residuals = self._is_flexible or not self._space.is_right
            self._is_flexible, self._choice.prefers_idr = True, False
