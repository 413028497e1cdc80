"""One solver on one hard problem. All have the same callbacks, linear solver and tolerances."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .hard_problems import Problem
from .hosted import options_set

# The problems number their unknowns for this. PETSc's test of a pivot is absolute, and would take
# small units for a singular matrix.
_LU = "-ksp_type preonly -pc_type lu -pc_factor_mat_ordering_type natural -pc_factor_zeropivot 0"
_RTOL = 1e-8
#: The best of 0.5, 1, 2 and 10 on the tuned-on cases. With 1, a negative diagonal entry cancels.
_FIRST_PSEUDO_STEP = 0.5
#: A floating-point exception and a failure to converge, which some solvers raise.
_NUMERICAL_ERRORS = (72, 82, 91)
_OUT_OF_RANGE = 63
_PATIENT = "-snes_max_it 200 -snes_max_funcs 100000"
_SECANT = "l2" if PETSc.Sys.getVersion() < (3, 24) else "secant"
_INNER_NEWTON = f"-snes_type newtonls -snes_max_it 1 {_LU}".replace("-", "-npc_")
SOLVERS = {
    "newton": "",
    "bt": _PATIENT,
    "basic": f"{_PATIENT} -snes_linesearch_type basic -snes_divergence_tolerance 1e300",
    "secant": f"{_PATIENT} -snes_linesearch_type {_SECANT}",
    "cp": f"{_PATIENT} -snes_linesearch_type cp -snes_divergence_tolerance 1e300",
    "nleqerr": f"{_PATIENT} -snes_linesearch_type nleqerr -snes_divergence_tolerance 1e300",
    "newtontr": f"{_PATIENT} -snes_type newtontr",
    "ngmres": f"{_PATIENT} -snes_type ngmres {_INNER_NEWTON}",
    "pseudo": f"-ts_type pseudo -ts_max_steps 400 -ts_pseudo_frtol {_RTOL}",
    "garm": "-snes_type garm",
}


class Outcome(NamedTuple):
    problem: Problem
    x: np.ndarray
    jacobians: int
    residuals: int
    claims_success: bool
    #: Whether it claimed success and the problem's own test agrees.
    is_solved: bool
    is_physical: bool


class _Callbacks:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.jacobians, self.residuals = problem, 0, 0
        self.has_met_nan = False
        first = problem.jacobian(problem.start)
        self._csr = first.indptr.astype(PETSc.IntType), first.indices.astype(PETSc.IntType)
        rows = np.repeat(np.arange(first.shape[0]), np.diff(first.indptr))
        self._diagonal = np.flatnonzero(rows == first.indices)
        #: It has each row's units, and leaves a constraint with a zero diagonal algebraic.
        self.mass = abs(first.diagonal())
        self.matrix = PETSc.Mat().createAIJ(first.shape, csr=self._csr, comm=PETSc.COMM_SELF)

    def residual(self, _: object, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.residuals += 1
        f.array[:] = values = self.problem.residual(x.array_r.real)
        self.has_met_nan |= not np.isfinite(values @ values)

    def jacobian(self, _: object, x: PETSc.Vec, *__: PETSc.Mat, shift: float = 0) -> None:
        self.jacobians += 1
        values = self.problem.jacobian(x.array_r.real).data
        values[self._diagonal] += shift * self.mass
        self.matrix.setValuesCSR(*self._csr, values)
        self.matrix.assemble()


def _solve_by_snes(callbacks: _Callbacks, x: PETSc.Vec) -> bool:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setFunction(callbacks.residual, x.duplicate())
    snes.setJacobian(callbacks.jacobian, callbacks.matrix)
    snes.setTolerances(rtol=_RTOL)
    snes.setFromOptions()
    snes.solve(None, x)
    return snes.getConvergedReason() > 0


def _solve_by_pseudo_time(callbacks: _Callbacks, x: PETSc.Vec) -> bool:
    def residual(ts: PETSc.TS, _: float, u: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        callbacks.residual(ts, u, f)
        f.array += callbacks.mass * rate.array_r

    def stop_if_lost(ts: PETSc.TS) -> None:
        if not np.isfinite(x.array_r).all():
            ts.setConvergedReason(ts.ConvergedReason.DIVERGED_NONLINEAR_SOLVE)

    ts = PETSc.TS().create(PETSc.COMM_SELF)
    ts.setIFunction(residual, x.duplicate())
    ts.setIJacobian(
        lambda ts, _, u, __, shift, *___: callbacks.jacobian(ts, u, shift=shift), callbacks.matrix
    )
    ts.setTimeStep(_FIRST_PSEUDO_STEP)
    ts.setMaxTime(1e300)
    ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)
    ts.setErrorIfStepFails(False)
    ts.setPostStep(stop_if_lost)
    ts.setFromOptions()
    ts.solve(x)
    return ts.getConvergedReason() > ts.ConvergedReason.CONVERGED_EVENT


def solve(problem: Problem, solver: str, options: str = "") -> Outcome:
    callbacks = _Callbacks(problem)
    x = callbacks.matrix.createVecRight()
    x.array[:] = problem.start
    method = _solve_by_pseudo_time if solver == "pseudo" else _solve_by_snes
    with options_set(f"{_LU} {SOLVERS[solver]} {options}"), np.errstate(all="ignore"):
        try:
            claims_success = method(callbacks, x)
        except PETSc.Error as error:
            # Newer PETSc turns a residual of NaN into a pseudo-time step that it refuses.
            is_bad_step = error.ierr == _OUT_OF_RANGE and callbacks.has_met_nan
            if error.ierr not in _NUMERICAL_ERRORS and not is_bad_step:
                raise
            claims_success = False
        answer = x.array.real.copy()
        is_solved = claims_success and problem.is_root(answer)
    is_physical = is_solved and problem.is_physical(answer)
    counts = callbacks.jacobians, callbacks.residuals
    return Outcome(problem, answer, *counts, claims_success, is_solved, is_physical)
