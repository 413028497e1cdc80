"""`solve` and `root`: the solvers for NumPy and SciPy objects, on one process."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._distribute import as_scalars, matrix_of, vector_of
from ._drivers.outcome import driver_of, reason_name
from ._petsc import PETSc
from ._solvers import SOLVERS, solver_named


class _Session(contextlib.ExitStack):
    """Owns the PETSc objects of one call, and carries an exception out of their callbacks."""

    def __init__(self) -> None:
        super().__init__()
        with contextlib.suppress(ImportError):
            import mpi4py.MPI  # noqa: F401  Some PETSc wheels need it loaded first.
        self.error: BaseException | None = None

    def own(self, thing: Any) -> Any:
        self.callback(thing.destroy)
        return thing

    def guarded(self, function: Callable[..., Any], *arguments: Any) -> bool:
        """False once anything has raised."""
        if self.error is None:
            try:
                function(*arguments)
            except BaseException as error:
                self.error = error
        return self.error is None

    def applying(self, function: Callable[[Any], Any], name: str) -> Callable[..., None]:
        """A PETSc callback (owner, x, out) from a function of arrays."""

        def fill(x: PETSc.Vec, out: PETSc.Vec) -> None:
            values = as_scalars(np.ravel(function(x.array_r.copy())), name, finite=False)
            if values.size != out.getSize():
                raise ValueError(f"{name} has {values.size} entries, not {out.getSize()}")
            out.array[:] = values

        def callback(_: Any, x: PETSc.Vec, out: PETSc.Vec) -> None:
            if not self.guarded(fill, x, out):
                out.set(np.inf)

        return callback

    def configure(
        self,
        solver: Any,
        method: str,
        options: dict[str, Any],
        callback: Any,
        shape: tuple[int, ...],
    ) -> None:
        solver.setOptionsPrefix("scipy_style_")  # so that a host program's options stay its own
        if name := solver_named(method):
            if isinstance(solver, PETSc.SNES):
                SOLVERS[name]._method_type.require_nonlinear()
            solver.setType("python")
            solver.setPythonContext(SOLVERS[name](**options))
        elif options or method.lower() not in vars(type(solver).Type).values():
            raise ValueError(
                f"method must be one of {', '.join(SOLVERS)}, or a PETSc type with no further "
                f"options; not {method!r}"
            )
        else:
            solver.setType(method.lower())

        def monitor(solver: Any, iteration: int, _: float) -> None:
            x = solver.buildSolution() if isinstance(solver, PETSc.KSP) else solver.getSolution()
            if iteration and not self.guarded(callback, x.array_r.reshape(shape).copy()):
                solver.setConvergedReason(-3)

        if callback is not None:
            solver.setMonitor(monitor)

    def result(self, solver: Any, **fields: Any) -> Any:
        from scipy.optimize import OptimizeResult

        if self.error is not None:
            raise self.error
        driver, status = driver_of(solver), solver.getConvergedReason()
        message = reason_name(solver) + (f": {driver.advice}" if driver and driver.advice else "")
        steps = solver.getIterationNumber()
        return OptimizeResult(
            success=status > 0, status=status, message=message, nit=steps, **fields
        )


class _Shell:
    def __init__(self, **callbacks: Callable[..., None]) -> None:
        vars(self).update(callbacks)


def _entries(matrix: Any, name: str) -> Any:
    entries = as_scalars(matrix if hasattr(matrix, "tocsr") else np.atleast_2d(matrix), name)
    if len(entries.shape) != 2:
        raise ValueError(f"{name} must have two dimensions, not the shape {entries.shape}")
    return entries


def _as_operator(given: Any, size: int) -> Any:
    from scipy.sparse.linalg import LinearOperator, aslinearoperator

    if callable(given) and not hasattr(given, "matvec"):
        return LinearOperator((size, size), given, dtype=PETSc.ScalarType)
    return aslinearoperator(given)


def solve(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    method: str = "GARM",
    pc: str = "none",
    M: Any = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    maxiter: int = 100_000,
    callback: Callable[[Any], object] | None = None,
    **options: Any,
) -> Any:
    """Solve Ax = b until ‖b − Ax‖ ≤ max(rtol‖b‖, atol), or in the least-squares sense.

    A: an array, a sparse matrix, a LinearOperator, or a function that multiplies by it.
    method: the name of one of our classes, whose options may follow, or a PETSc KSP type.
    pc: a PETSc preconditioner type, for an A with entries.
    M: in place of pc, an approximate inverse of A in any of A's forms.
    callback: called with x after each iteration.

    Returns an OptimizeResult: x, success, status (PETSc's reason), message, nit, fun (Ax − b).
    """
    with _Session() as session:
        rhs = as_scalars(np.ravel(b), "b")
        if not callable(A):
            A = _entries(A, "A")
        operator = _as_operator(A, len(rhs))
        rows, columns = operator.shape
        start = np.zeros(columns) if x0 is None else as_scalars(np.ravel(x0), "x0")
        if (len(rhs), len(start)) != (rows, columns):
            raise ValueError(
                f"A is {rows} x {columns}, b has {len(rhs)} entries and x0 {len(start)}"
            )
        if callable(A):
            products = _Shell(
                mult=session.applying(operator.matvec, "A x"),
                multTranspose=session.applying(operator.T.matvec, "Aᵀx"),
            )
            matrix = session.own(
                PETSc.Mat().createPython(operator.shape, products, PETSc.COMM_SELF)
            )
            matrix.setUp()
        else:
            matrix = session.own(matrix_of(A, A.shape, PETSc.COMM_SELF))

        ksp = session.own(PETSc.KSP().create(PETSc.COMM_SELF))
        ksp.setOperators(matrix)
        session.configure(ksp, method, options, callback, start.shape)
        ksp.getPC().setType(pc if M is None else "python")
        if M is not None:
            inverse = session.applying(_as_operator(M, columns).matvec, "M r")
            ksp.getPC().setPythonContext(_Shell(apply=inverse))
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        # With noise, the discrepancy principle is the test.
        ksp.setTolerances(0 if options.get("noise_level") else rtol, atol, 1e30, maxiter)
        ksp.setInitialGuessNonzero(x0 is not None)
        x = session.own(vector_of(start, PETSc.COMM_SELF))
        ksp.solve(session.own(vector_of(rhs, PETSc.COMM_SELF)), x)
        result = session.result(ksp, x=x.array_r.copy())
        result.fun = operator.matvec(result.x) - rhs
        return result


def _use_jacobian(
    session: _Session, snes: PETSc.SNES, jacobian: Callable[[Any], Any], start: Any
) -> list[int]:
    """Returns a counter of the evaluations."""
    first, count = _entries(jacobian(start.copy()), "the Jacobian"), [1]
    if first.shape != (start.size, start.size):
        raise ValueError(f"the Jacobian has the shape {first.shape}, for {start.size} unknowns")

    def refill(u: PETSc.Vec, matrix: PETSc.Mat) -> None:
        if count == [1] and np.array_equal(u.array_r, start):
            return
        count[0] += 1
        entries = _entries(jacobian(u.array_r.copy()), "the Jacobian")
        fresh = matrix_of(entries, first.shape, PETSc.COMM_SELF)
        fresh.copy(matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        fresh.destroy()

    matrix = session.own(matrix_of(first, first.shape, PETSc.COMM_SELF))
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    snes.setJacobian(lambda _, u, operator, out: session.guarded(refill, u, out), matrix)
    snes.getKSP().getPC().setType("lu" if isinstance(first, np.ndarray) else "ilu")
    return count


def root(
    f: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    method: str = "GARM",
    jac: Callable[..., Any] | None = None,
    pc: str | None = None,
    rtol: float = 1e-10,
    atol: float = 1e-12,
    maxiter: int = 100_000,
    callback: Callable[[Any], object] | None = None,
    **options: Any,
) -> Any:
    """Solve f(x, *args) = 0 until ‖f‖ ≤ max(rtol‖f(x0)‖, atol). x keeps the shape of x0.

    method: GARM, ARDM, Nesterov or Euler, whose options may follow, or a PETSc SNES type.
    jac: gives the Jacobian as an array or sparse matrix. Our methods use it only to build the
        preconditioner `pc`: by default LU for an array, ILU for a sparse matrix.
    callback: called with x after each iteration.

    Returns an OptimizeResult: x, success, status (PETSc's reason), message, nit, fun, nfev, njev.
    """
    with _Session() as session:
        start = as_scalars(np.atleast_1d(x0), "x0")

        def flat(function: Callable[..., Any], x: Any) -> Any:
            return function(x.reshape(start.shape), *args)

        x = session.own(vector_of(start.ravel(), PETSc.COMM_SELF))
        residual = session.own(x.duplicate())
        snes = session.own(PETSc.SNES().create(PETSc.COMM_SELF))
        snes.setFunction(session.applying(functools.partial(flat, f), "f(x)"), residual)
        session.configure(snes, method, options, callback, start.shape)
        jacobians = [0]
        if jac is not None:
            jacobians = _use_jacobian(session, snes, functools.partial(flat, jac), start.ravel())
        elif pc not in (None, "none"):
            raise ValueError(f"the preconditioner {pc} is built from the Jacobian: give jac")
        elif method.lower().startswith("newton"):
            snes.setUseMF(True)
        if pc is not None:
            snes.getKSP().getPC().setType(pc)
        snes.setTolerances(rtol, atol, 0, maxiter)
        snes.solve(None, x)
        return session.result(
            snes,
            x=x.array_r.reshape(start.shape).copy(),
            fun=residual.array_r.reshape(start.shape).copy(),
            nfev=snes.getFunctionEvaluations(),
            njev=jacobians[0],
        )
