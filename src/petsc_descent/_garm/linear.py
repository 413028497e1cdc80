"""Jd = r on the stored Jacobian, by the cheapest means."""

from __future__ import annotations

import itertools
import math
from contextlib import closing

from .._jacobian import Jacobian
from .._petsc import PETSc, calls
from .._system import Breakdown, Point, System
from . import constants as c
from . import probes
from .anderson import steps
from .directions import Directions
from .prices import prices_of
from .renewal import PCAccount


class _Model(System):
    """Jd = b as a system of its own, on the work vectors of another."""

    linear = preconditioned = True

    def __init__(self, outer: System, jacobian: Jacobian, b: PETSc.Vec) -> None:
        self._x, self._workspace, self._is_nested = outer._x, outer._workspace, outer._is_nested
        self._jacobian, self.b = jacobian, b
        self.learnt, self.counts, self.findings = {}, outer.counts, outer.findings

    def start(self, in_place: bool = False) -> Point:
        point = self.point()
        point.u.set(0)
        self.b.copy(point.f).scale(-1)
        return point

    def multiply(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        self.counts["Krylov steps"] += 1
        self._jacobian.multiply(v, out)

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self.multiply(u, out)
        out.axpy(-1, self.b)

    def precondition(self, f: PETSc.Vec, out: PETSc.Vec, at: PETSc.Vec) -> None:
        self._jacobian.precondition(f, out)


class LinearSolver:
    """Every method takes from the residual r what it adds to d, and gives the new ‖r‖."""

    def __init__(self, system: System, jacobian: Jacobian, account: PCAccount, depth: int) -> None:
        self._system, self._jacobian, self._account, self._depth = system, jacobian, account, depth
        self._directions = Directions(system, jacobian, depth)
        #: The last solve gave up with far to go; and its last cycle had gained very little.
        self.is_slow = self.crawls = False

    def forget(self) -> None:
        self._directions.clear()

    def release(self) -> None:
        self._directions.give_back()

    def rebuild_pc(self) -> None:
        self._jacobian.build_pc()
        self._account.rebuilt()

    def solve(self, r: PETSc.Vec, d: PETSc.Vec, wanted: float, in_all: float, fresh: bool) -> float:
        """By GMRES until it proves slow. `in_all` is the ‖r‖ that this J is likely to serve to."""
        jacobian, directions, account = self._jacobian, self._directions, self._account
        is_direct = jacobian.operations.is_factorization and jacobian.pc_is_current
        if is_direct:
            directions.clear()
            if account.is_exact and not jacobian.follows_point:
                return self._solve_directly(r, d, wanted)
        start = norm = at_restart = directions.project(r)
        count, may_rebuild, self.is_slow = 0, not jacobian.is_lagged(), False
        while norm > wanted:
            if directions.is_full:
                self._restart(d)
                if count >= self._depth:
                    self.crawls = norm > c.CRAWL * at_restart
                    is_long = (norm / at_restart) ** c.CYCLES_WORTH_RESTARTING > wanted / norm
                    if self.crawls or (is_long and count > self._depth):
                        self.is_slow = True
                        break
                at_restart = norm
            new_norm = directions.extend(r, norm)
            self._system.counts["Krylov steps"] += 1
            if new_norm == math.inf:
                break
            norm, count = new_norm, count + 1
            if jacobian.pc_is_current or norm <= wanted or count == 1 or not may_rebuild:
                continue
            falls = norm / start, wanted / start, in_all / start
            if account.will_pay(count, *falls, prices_of(jacobian.operations)):
                account.is_due = True
                if fresh:
                    self._restart(d)
                    self.rebuild_pc()
                    count, start, at_restart = 0, norm, norm
        directions.add_solution(d)
        if count:
            account.charge(count, norm / start, jacobian.pc_is_current)
            account.is_exact = is_direct and count == 1 and norm < calls.scaled(c.EXACT) * start
        return norm

    def _solve_directly(self, r: PETSc.Vec, d: PETSc.Vec, wanted: float) -> float:
        """With factors that have proved exact, no product is needed to learn what is left."""
        system, self.is_slow = self._system, False
        if (norm := system.norm(r)) <= wanted:
            return norm
        mark = system.mark()
        self._jacobian.precondition(r, solution := system.vector())
        d.axpy(1, solution)
        system.release(mark)
        system.counts["Krylov steps"] += 1
        r.set(0)
        return 0.0

    def error_of(self, at: Point, spare: Point) -> float:
        """‖M⁻¹f‖, which does not depend on the scale of each equation; 0 if ‖f‖ is as good."""
        system, jacobian, account = self._system, self._jacobian, self._account
        if (error := self._directions.preconditioned_norm(at.norm)) is not None:
            return error
        if account.has_uneven_rows is None:
            account.has_uneven_rows = probes.has_uneven_rows(system, jacobian, spare)
        if not account.has_uneven_rows:
            return 0.0
        jacobian.precondition(at.f, spare.u)
        return system.norm(spare.u)

    def _restart(self, d: PETSc.Vec) -> None:
        self._directions.add_solution(d)
        self._directions.clear()

    def finish(self, r: PETSc.Vec, d: PETSc.Vec, norm: float, wanted: float, spare: Point) -> float:
        """A slow solve, by a method that needs no restarts."""
        system, jacobian = self._system, self._jacobian
        self.release()
        if jacobian.ksp_is_short:
            jacobian.solve(r, spare.u, wanted / norm)
            jacobian.multiply(spare.u, spare.f)
            spare.f.axpy(-1, r)
            return self._take(spare, r, d, norm)
        iterates = steps(_Model(system, jacobian, r), self._depth)
        with system.scratch("DescentLongSolve"), closing(iterates):
            try:
                for point in itertools.islice(iterates, c.LONGEST_SOLVE):
                    if point.norm <= wanted or system.residuals_left() <= 0:
                        break
            except Breakdown:
                return norm
            return self._take(point, r, d, norm)

    def _take(self, correction: Point, r: PETSc.Vec, d: PETSc.Vec, norm: float) -> float:
        if (new_norm := self._system.norm(correction.f)) == math.inf:
            return norm
        d.axpy(1, correction.u)
        correction.f.copy(r).scale(-1)
        return new_norm
