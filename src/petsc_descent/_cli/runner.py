"""Run one solver on one case, the same way whoever wrote the solver."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

from .._drivers.ksp import NOISE_MARGIN
from .._drivers.outcome import driver_of, reason_name
from .._petsc import PETSc
from .._solvers import NAMES, SOLVERS
from .cases.base import Case
from .choice import Choice
from .parallel import WORLD

_MOST_ITERATIONS = 200_000
Monitor = Callable[[Any, int, float], None]


@dataclass
class Result:
    method: str
    preconditioner: str
    converged: bool
    reason: str
    iterations: int
    #: Matrix products, for a KSP.
    residual_evaluations: int
    jacobians: int
    seconds: float
    advice: str
    solution: PETSc.Vec = field(repr=False)
    is_nested: bool = False


class _CountedMatrix:
    """PETSc does not count a native KSP's products."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix, self.products = matrix, 0

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.products += 1
        self._matrix.mult(x, y)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.products += 1
        self._matrix.multTranspose(x, y)

    def view(self, _: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        self._matrix.view(viewer)


def _select(solver: Any, choice: Choice, **options: Any) -> None:
    # A type that differs from the options' would lose its context when they are read.
    asked = PETSc.Options().getString(f"{choice.kind}_type", "python")
    ours = asked if NAMES.get(asked) == choice.name else "python"
    solver.setType(ours if choice.is_ours else choice.name)
    if choice.is_ours:
        solver.setPythonContext(SOLVERS[choice.name](**options))


def _timed_solve(
    solver: Any, case: Case, b: PETSc.Vec | None, x: PETSc.Vec, monitor: Monitor | None
) -> float:
    if monitor is not None:
        solver.setMonitor(monitor)
    WORLD.Barrier()
    start = time.perf_counter()
    if isinstance(solver, PETSc.KSP):
        case.prepare_pc(solver)
    solver.solve(b, x)
    return max(WORLD.allgather(time.perf_counter() - start))


def _result(solver: Any, pc: PETSc.PC, x: PETSc.Vec, **figures: Any) -> Result:
    driver = driver_of(solver)
    return Result(
        method=driver.name if driver else solver.getType(),
        preconditioner=pc.getType() or "none",
        converged=solver.getConvergedReason() > 0,
        reason=reason_name(solver),
        iterations=solver.getIterationNumber(),
        advice=driver.advice if driver else "",
        solution=x,
        **figures,
    )


def _tolerances(case: Case, choice: Choice) -> tuple[float, float]:
    """With noise, every solver stops by the discrepancy principle."""
    if not case.noise_level:
        return case.tolerances
    if choice.is_ours and choice.kind == "ksp":
        return 0.0, 0.0
    return 0.0, NOISE_MARGIN * case.noise_level * case.system()[1].norm()


def _run_ksp(ksp: PETSc.KSP, case: Case, choice: Choice, monitor: Monitor | None) -> Result:
    (matrix, b), x = case.system(), case.initial_guess()
    ksp.setOperators(matrix)
    _select(ksp, choice, noise_level=case.noise_level)
    ksp.setTolerances(*_tolerances(case, choice), max_it=_MOST_ITERATIONS)
    ksp.setInitialGuessNonzero(x.norm() > 0)
    case.set_from_options(ksp, choice.name)
    _prefer_true_residual(ksp)
    counted = _CountedMatrix(matrix)
    if not (driver := driver_of(ksp)):
        shell = PETSc.Mat().createPython(matrix.getSizes(), counted, comm=matrix.getComm())
        shell.setUp()
        ksp.setOperators(shell, matrix)
        ksp.getPC().setUseAmat(False)
        shell.destroy()
    seconds = _timed_solve(ksp, case, b, x, monitor)
    products = driver.record.get("matrix products", 0) if driver else counted.products
    return _result(ksp, ksp.getPC(), x, residual_evaluations=products, jacobians=0, seconds=seconds)


def _prefer_true_residual(ksp: PETSc.KSP) -> None:
    """Test the true residual, where the user has not chosen a norm and the solver can."""
    if PETSc.Options().hasName("ksp_norm_type"):
        return
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    try:
        ksp.getNormType()
    except PETSc.Error:
        ksp.setNormType(PETSc.KSP.NormType.DEFAULT)


def _run_snes(snes: PETSc.SNES, case: Case, choice: Choice, monitor: Monitor | None) -> Result:
    x = case.initial_guess()
    _select(snes, choice)
    is_newton = choice.name.startswith("newton")
    snes.setTolerances(
        *_tolerances(case, choice), stol=0, max_it=None if is_newton else _MOST_ITERATIONS
    )
    snes.setMaxFunctionEvaluations(3 * _MOST_ITERATIONS)
    jacobians = 0
    fill = snes.getJacobian()[2][0]

    def counted_fill(*arguments: Any) -> None:
        nonlocal jacobians
        jacobians += 1
        fill(*arguments)

    snes.setJacobian(counted_fill)
    case.set_from_options(snes, choice.name)
    snes.setUp()  # allocates the matrix, which is part of the problem's set-up
    seconds = _timed_solve(snes, case, None, x, monitor)
    return _result(
        snes,
        snes.getKSP().getPC(),
        x,
        residual_evaluations=snes.getFunctionEvaluations(),
        jacobians=jacobians,
        seconds=seconds,
    )


def _run(case: Case, choice: Choice, monitor: Monitor | None) -> Result:
    is_ksp = choice.kind == "ksp"
    solver = PETSc.KSP().create(WORLD) if is_ksp else case.snes()
    result = (_run_ksp if is_ksp else _run_snes)(solver, case, choice, monitor)
    solver.destroy()
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)
    return result


def _by_shortcut(case: Case, choice: Choice, monitor: Monitor | None) -> Result | None:
    start = time.perf_counter()
    with ExitStack() as owner:
        if (shortcut := case.shortcut(choice.name, owner)) is None:
            return None
        result = _run(shortcut, choice, monitor)
    is_solved = result.converged and shortcut.accepts(result.solution)
    seconds = max(WORLD.allgather(time.perf_counter() - start))
    return replace(result, converged=is_solved, seconds=seconds, is_nested=shortcut.is_nested)


def run_solver(case: Case, choice: Choice, monitor: Monitor | None = None) -> Result:
    """All of a shortcut's time counts, with its initial guess, and also where it fails."""
    if (first := _by_shortcut(case, choice, monitor)) and first.converged:
        return first
    result = _run(case, choice, monitor)
    return replace(result, seconds=result.seconds + (first.seconds if first else 0))
