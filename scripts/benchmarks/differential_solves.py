"""Run a case through PETSc, and record each solve so that Newton can be given the same one."""

import ctypes
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from petsc_descent._petsc import calls

from .differential_cases import Case
from .differential_equations import Equations
from .hosted import options_set

#: In place of a converged reason, for a solve that ended in an exception.
RAISED = -99
_MOST_TS_SOLVES = 60
_REASON_VIEWER = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)


class Outcome(NamedTuple):
    reason: int
    answer: np.ndarray
    iterations: int
    residuals: int
    jacobians: int


class Solve(NamedTuple):
    equations: Equations
    #: In the solver's units, since converting would round it.
    start: np.ndarray
    outcome: Outcome
    #: Newton's on the very same callbacks, where it has been run on them.
    newtons: Outcome | None = None


class _Host:
    """The program's side of a solver: the matrix, the vectors, the callbacks and their counts."""

    def __init__(self, case: Case) -> None:
        self.case, self.units = case, case.units
        self.residuals = self.jacobians = 0
        self._pattern = [
            indices.astype(PETSc.IntType) for indices in (self.units.row_starts, self.units.columns)
        ]
        size = case.start.size
        self.matrix = PETSc.Mat().createAIJ(size, comm=PETSc.COMM_SELF, csr=self._pattern)
        self.matrix.setBlockSize(case.block_size)
        self.x, self.f = self.matrix.createVecs()
        self.x.array[:] = self.units.to_unknowns(case.start)

    def residual(self, equations: Equations, u: PETSc.Vec, f: PETSc.Vec) -> None:
        self.residuals += 1
        v = self.units.from_unknowns(u.array_r.real)
        f.array[:] = self.units.to_residual(equations.residual(v))

    def jacobian(self, equations: Equations, u: PETSc.Vec, matrix: PETSc.Mat) -> None:
        self.jacobians += 1
        v = self.units.from_unknowns(u.array_r.real)
        matrix.setValuesCSR(*self._pattern, self.units.to_entries(equations.derivatives(v)))
        matrix.assemble()

    def _limit_step(self, _: PETSc.Vec, step: PETSc.Vec) -> bool:
        excess = abs(self.units.from_change(step.array_r.real)).max() / self.case.longest_change
        if excess > 1:
            step.scale(1 / excess)
        return bool(excess > 1)

    def equip(self, snes: PETSc.SNES) -> None:
        if self.case.longest_change:
            snes.setLineSearchPreCheck(self._limit_step)
        if self.case.costs:
            snes.setAttr("residual_products", self.case.costs[0])

    def create_snes(self, current: Callable[[], Equations], prefix: str | None) -> PETSc.SNES:
        snes = PETSc.SNES().create(PETSc.COMM_SELF)
        snes.setOptionsPrefix(prefix)
        snes.setFunction(lambda _, u, f: self.residual(current(), u, f), self.f)
        snes.setJacobian(lambda _, u, __, matrix: self.jacobian(current(), u, matrix), self.matrix)
        snes.setFromOptions()
        self.equip(snes)
        return snes

    def outcome(self, snes: PETSc.SNES, x: PETSc.Vec, reason: int | None = None) -> Outcome:
        counts = snes.getIterationNumber(), self.residuals, self.jacobians
        return Outcome(reason or snes.getConvergedReason(), x.array_r.real.copy(), *counts)

    def solve(self, snes: PETSc.SNES, start: np.ndarray) -> Outcome:
        self.x.array[:] = start
        self.residuals = self.jacobians = 0
        try:
            snes.solve(None, self.x)
        except PETSc.Error:
            return self.outcome(snes, self.matrix.createVecRight(), RAISED)
        return self.outcome(snes, self.x)

    def destroy(self, solver: PETSc.Object) -> None:
        for thing in solver, self.matrix, self.x, self.f:
            thing.destroy()


def _sequence(case: Case, announce: Callable[[int], None]) -> list[Solve]:
    host, solves = _Host(case), []
    snes = host.create_snes(lambda: equations, None)
    start = host.x.array_r.real.copy()
    for load, k, dt in zip(case.loads, case.coefficients, case.time_steps, strict=True):
        equations = Equations(case.model, load, k, 1 / dt, case.units.from_unknowns(start))
        announce(len(solves))
        outcome = host.solve(snes, start)
        solves.append(Solve(equations, start, outcome))
        if outcome.reason == RAISED:
            break
        if outcome.reason > 0 and not case.starts_afresh:
            start = outcome.answer
    host.destroy(snes)
    return solves


class _TimeStepper:
    """A TS whose SNES is watched from outside, so that it still knows that it is under TS."""

    def __init__(self, case: Case, announce: Callable[[int], None]) -> None:
        self._case, self._announce, self._host = case, announce, _Host(case)
        self._solves: list[Solve] = []
        self._ts = ts = PETSc.TS().create(PETSc.COMM_SELF)
        ts.setIFunction(self._residual, self._host.f)
        ts.setIJacobian(self._jacobian, self._host.matrix)
        ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxTime(1e3)
        ts.setMaxSNESFailures(5)
        ts.setErrorIfStepFails(False)
        ts.setPostStep(self._stop_if_long)
        ts.setFromOptions()
        self._snes = ts.getSNES()
        self._host.equip(self._snes)
        self._snes.setInitialGuess(self._before_solve)
        self._viewer = _REASON_VIEWER(self._after_solve)
        calls.call("SNESConvergedReasonViewSet", self._snes, self._viewer, None, None)

    def _at(self, t: float) -> Equations:
        case = self._case
        position = min(t / case.time_steps[0], len(case.loads) - 1)
        load = np.interp(position, np.arange(len(case.loads)), case.loads)
        return Equations(case.model, load, case.coefficients[int(position)])

    def _residual(self, _, t: float, u: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        self._state = u.array_r.copy()
        self._latest = self._at(t)._replace(
            constant=self._case.units.from_change(rate.array_r.real)
        )
        self._host.residual(self._latest, u, f)

    def _jacobian(self, _, t: float, u: PETSc.Vec, __, shift: float, ___, matrix) -> None:
        self._host.jacobian(self._at(t)._replace(shift=shift), u, matrix)

    def _before_solve(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        """The rate of a stage is affine in u, so two residuals reveal its equations."""
        units, self._start = self._case.units, x.array_r.real.copy()
        origin, far, f = units.from_unknowns(self._start), x.duplicate(), x.duplicate()
        distance = 1e6 * (1 + abs(origin).max())
        far.array[:] = units.to_unknowns(origin + distance)
        snes.computeFunction(far, f)
        if not np.array_equal(self._state, far.array_r):
            self._stage = None  # newer ARKIMEX first solves for the rate, which is no stage
            return
        far_rate = self._latest.constant
        snes.computeFunction(x, f)
        rate, right_side = self._latest.constant, snes.getRhs()
        self._stage = self._latest._replace(
            shift=np.mean(far_rate - rate) / distance,
            origin=origin,
            constant=rate - (units.from_residual(right_side.array_r.real) if right_side else 0),
        )
        self._host.residuals = self._host.jacobians = 0
        self._announce(len(self._solves))

    def _after_solve(self, *_: int) -> int:
        if self._stage:
            outcome = self._host.outcome(self._snes, self._snes.getSolution())
            newtons = self._newton_on_this_stage() if outcome.reason < 0 else None
            self._solves.append(Solve(self._stage, self._start, outcome, newtons))
        self._stage = None
        return 0

    def _newton_on_this_stage(self) -> Outcome:
        """The recorded equations round differently, and that can decide whether Newton fails."""
        host, stage = _Host(self._case), self._snes
        snes = _create_newton(host, self._stage)
        snes.setFunction(lambda _, u, f: stage.computeFunction(u, f), host.f)
        snes.setJacobian(lambda _, u, *matrices: stage.computeJacobian(u, *matrices), host.matrix)
        self._host.residuals = self._host.jacobians = 0
        outcome = host.solve(snes, self._start)
        host.destroy(snes)
        return outcome._replace(residuals=self._host.residuals, jacobians=self._host.jacobians)

    def _stop_if_long(self, ts: PETSc.TS) -> None:
        if len(self._solves) >= _MOST_TS_SOLVES:
            ts.setMaxSteps(0)

    def run(self) -> list[Solve]:
        # TS itself raises if a step becomes too short, which is not the solver's exception.
        with suppress(PETSc.Error):
            self._ts.solve(self._host.x)
        if self._stage:
            outcome = self._host.outcome(self._snes, self._host.matrix.createVecRight(), RAISED)
            self._solves.append(Solve(self._stage, self._start, outcome))
        self._snes.destroy()
        self._host.destroy(self._ts)
        return self._solves


def run_case(case: Case, solver: str, announce: Callable[[int], None]) -> list[Solve]:
    """The solver's own answers drive the case. Its options outrank the case's."""
    costs = "-snes_garm_residual_cost {} -snes_garm_jacobian_cost {}"
    costs = costs.format(*case.costs) if case.costs else ""
    with options_set(f"{case.snes_options} {case.ts_options} {costs} {solver}"):
        return _TimeStepper(case, announce).run() if case.ts_options else _sequence(case, announce)


def _create_newton(host: _Host, equations: Equations) -> PETSc.SNES:
    """A new `newtonls`, under the prefix `newton_`."""
    with options_set(re.sub(r"(?<!\S)-(?=[a-z])", "-newton_", host.case.snes_options)):
        return host.create_snes(lambda: equations, "newton_")


def newton(case: Case, equations: Equations, start: np.ndarray) -> Outcome:
    snes = _create_newton(host := _Host(case), equations)
    outcome = host.solve(snes, start)
    host.destroy(snes)
    return outcome
