"""A SNES's function, Jacobian and preconditioners, as a `System`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

from .._petsc import PETSc, calls, hidden
from .._system import Breakdown, Failure, Point, System, Tolerances, Workspace
from .line_search import NOT_FINITE, OUTSIDE_DOMAIN, LineSearch
from .preconditioner import Preconditioner
from .trial_errors import TrialErrors

# SNESConvergedReason by number: petsc4py's name for −4 differs between versions.
DOMAIN_REASON, NOT_FINITE_REASON = -1, -4
_NO_LAGS, _ONCE_MORE = (1, 1), -2


def _type_of(matrix: PETSc.Mat) -> str | None:
    return matrix.getType() if matrix else None


def uses_pc(snes: PETSc.SNES) -> bool:
    """Whether M is built from a Jacobian: one is wanted, and the program can form one."""
    pc_type, pc_matrix = snes.getKSP().getPC().getType(), snes.getJacobian()[1]
    if snes.hasNPC() or pc_type == "none" or (not pc_type and _type_of(pc_matrix) == "mffd"):
        return False
    # PETSc colours a matrix that has no callback, and any DM but its own stand-in makes one.
    return bool(pc_matrix) or calls.has_jacobian_callback(snes) or snes.getDM().getType() != "shell"


class NonlinearSystem(System):
    """Methods work on copies of x, because some residual callbacks overwrite x with their
    argument.
    """

    linear = False
    #: The point that was last given to the program.
    answer: Point
    #: Called with the number of each iteration, before the program's monitors.
    own_monitor: Callable[[int], None] | None = None

    def __init__(
        self,
        snes: PETSc.SNES,
        b: PETSc.Vec | None,
        x: PETSc.Vec,
        workspace: Workspace,
        replaces_newton: bool,
    ) -> None:
        super().__init__(x, workspace)
        self._snes, self._rhs = snes, b
        self._function, self.update = snes.getFunction()[0], snes.getSolutionUpdate()
        self.preconditioner = Preconditioner(snes)
        self.ksp = self.preconditioner.ksp
        self.has_solve_hooks = self.preconditioner.has_solve_hooks()
        self.errors, self._follows_newton = TrialErrors(x.getComm()), False
        self.line_search, self.update_hook = LineSearch(snes), hidden.update_hook(snes)
        self.checks_steps = self.line_search.limits_steps()
        self.is_tested = snes.getNormSchedule() == PETSc.SNES.NormSchedule.ALWAYS
        self.nonlinear_preconditioner = snes.hasNPC()
        self.uses_pc = replaces_newton or uses_pc(snes)
        self.preconditioned = self.uses_pc or self.nonlinear_preconditioner
        operator, pc_matrix = snes.getJacobian()[:2]
        self.is_matrix_free = _type_of(operator) == "mffd" and not self.nonlinear_preconditioner
        # A preconditioner may apply this operator, which takes the function vector for F(x).
        follows_x = self.is_matrix_free and self.uses_pc and operator != pc_matrix
        self._follower = operator if follows_x else None
        self._null_space = None
        self._pc_is_built, self._next_pc_request = False, 0
        #: Whether, at the last Jacobian, a lag told PETSc to keep the preconditioner.
        self.lag_keeps_pc = False
        self._trial_step: PETSc.Vec | None = None
        #: The last iterate, where trial points go through a line search of the program's own.
        self._origin: Point | None = None
        self._last_evaluated: tuple[PETSc.Vec, int] | None = None
        #: True if a line search has just failed at the edge of the residual's domain.
        self.left_domain = False
        rtol, atol, stol, max_it = snes.getTolerances()
        divtol = calls.get("SNESGetDivergenceTolerance", snes, calls.real())
        divtol = divtol if divtol > 0 and self.is_tested else math.inf
        self.tolerances = Tolerances(rtol, atol, stol, divtol, self.ksp.rtol, max_it)
        self._first_norm: float | None = None
        self.counts["Jacobians"] = 0

    @property
    def can_rebuild(self) -> bool:  # type: ignore[override]
        return self.uses_pc and not self.is_lagged()

    def is_lagged(self) -> bool:
        """Asked afresh each time, since programs set lags during a solve."""
        return calls.lags(self._snes) != _NO_LAGS

    @property
    def is_exploring(self) -> bool:
        return self.errors.is_exploring

    def follow_newton(self, follows: bool) -> None:
        self._follows_newton, self.errors.is_exploring = follows, not follows

    def start(self, in_place: bool = False) -> Point:
        if self.checks_steps and self.jacobian is None:
            self._trial_step = self.vector()
            self._origin = self.point() if self.line_search.is_programs_own else None
        point = self.point()
        self._x.copy(point.u)
        self.follow_newton(True)
        self.evaluate_unchecked(point)
        self._follows_newton = False  # from the first trial point on
        return point

    def close(self) -> None:
        """Or a cycle would hold the program's objects until the garbage collector ran."""
        self.jacobian = self.errors.last = self.own_monitor = None

    def publish(self, point: Point) -> None:
        """Put the iterate in the caller's x, and its residual in the function vector."""
        point.u.copy(self._x)
        point.raw.copy(self._function)
        self.answer = point
        if self._first_norm is None:
            self._first_norm = point.norm
            self.highest_norm = self.tolerances.divtol * point.norm
        if self._follower is not None:
            self._follower.assemble()

    def unpublished(self) -> Point:
        """The program's own vectors, which are free until the next `publish`."""
        return Point(self._x, self._function)

    def forget(self) -> None:
        self._workspace.forget()

    def restart(self, iteration: int) -> None:
        """For a method that starts again from x, towards the same end."""
        self._workspace.prepare(self._x)
        target = self.tolerances.target(self._first_norm or 0)
        left = self._snes.max_it - iteration
        self.tolerances = self.tolerances._replace(rtol=0, atol=target, max_it=left)

    def evaluate(self, point: Point) -> None:
        """A trial point first passes the program's checks, as a step from the last iterate."""
        if (step := self._trial_step) is not None:
            step.waxpy(-1, point.u, self.update)
            if 0 < step.norm() < math.inf:
                if self._origin is not None:
                    if not self.search(self._origin, step, point):
                        point.f.set(math.inf)
                    point.recurred, point.error = False, None
                    return
                self.line_search.limit(self.update, step, point.u)
        self.evaluate_unchecked(point)

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self.errors.is_exploring = not self._follows_newton
        if self.errors.fails(self._snes.computeFunction, u, out):
            out.set(math.inf)
        self.note_evaluated(u)

    def search(self, start: Point, step: PETSc.Vec, end: Point) -> bool:
        """end = start − λ step, measured, by the program's line search. False if that failed."""
        snes, failure = self._snes, NOT_FINITE

        def apply(u: PETSc.Vec) -> None:
            nonlocal failure
            start.u.copy(u)
            start.raw.copy(end.raw)
            failure = self.line_search.apply(u, end.raw, start.norm, step)

        self.errors.is_exploring = not self._follows_newton
        self.errors.fails(apply, end.u)
        # The method may yet recover, and the convergence test sees the counts for itself.
        reason = snes.getConvergedReason()
        snes.setConvergedReason(0)
        end.norm, end.z_is_current = self._norm_after_search(end), False
        self.left_domain = failure == OUTSIDE_DOMAIN or reason == DOMAIN_REASON
        if self.left_domain or failure == NOT_FINITE or reason == NOT_FINITE_REASON:
            end.norm = math.inf
        # bt also reports success where it gives up a short step and stays.
        self.note_evaluated(None if failure or end.norm == start.norm else end.u)
        return not failure and end.norm < math.inf

    def _norm_after_search(self, end: Point) -> float:
        return self.norm(end.f)

    def has_changed_problem(self) -> bool:
        """Whether the update hook has, in a way that we can see."""
        return False

    def note_evaluated(self, u: PETSc.Vec | None) -> None:
        """Where the program's residual was last called; None for somewhere unknown."""
        self._last_evaluated = None if u is None else (u, calls.state_of(u))

    def residuals_taken(self) -> int:
        return self._snes.getFunctionEvaluations()

    def residuals_left(self) -> float:
        limit = self._snes.max_funcs
        return limit - self._snes.getFunctionEvaluations() if limit >= 0 else math.inf

    def has_left_domain(self) -> bool:
        return self.on_any_rank(self.left_domain or hidden.has_domain_error(self._snes))

    def objective(self, u: PETSc.Vec) -> float | None:
        return self._snes.computeObjective(u) if calls.has_objective(self._snes) else None

    def precondition(self, f: PETSc.Vec, out: PETSc.Vec, at: PETSc.Vec) -> None:
        if self.nonlinear_preconditioner:
            self._apply_inner_solver(f, at, out)
        elif self.jacobian is not None:
            self.jacobian.precondition(f, out)
        elif self.has_solve_hooks:
            self.preconditioner.solve(f, out, self.ksp.rtol, may_raise=False)
            self.note_evaluated(None)
        else:
            self.preconditioner.apply(f, out)
            if self._null_space:
                self._null_space.remove(out)
        if self._follower is not None:
            self.note_evaluated(None)

    def _apply_inner_solver(self, f: PETSc.Vec, at: PETSc.Vec, out: PETSc.Vec) -> None:
        inner = self._snes.getNPC()
        at.copy(out)
        inner.solve(self._rhs, out)
        reason = inner.getConvergedReason()
        if reason < 0 and reason != PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
            if self.norm(f) == math.inf:  # outside the domain, which the method will notice
                f.copy(out)
                return
            raise Breakdown(Failure.INNER_SOLVER, "the nonlinear preconditioner diverged")
        out.aypx(-1, at)

    def settle(self, at: Point) -> None:
        """Programs keep state from the last F(x), for J(x) and for after the solve."""
        u, state = self._last_evaluated or (None, 0)
        if u is not at.u or state != calls.state_of(at.u):
            self._evaluate_again(at)
            self.publish(at)

    def _evaluate_again(self, at: Point) -> None:
        self.residual(at.u, at.f)

    def compute_jacobian(self, at: Point) -> None:
        self.settle(at)
        # Colouring and multigrid read the point from the SNES, not from their arguments.
        self.publish(at)
        snes = self._snes
        has_failed = self.errors.fails(snes.computeJacobian, self._x, *snes.getJacobian()[:2])
        self.note_evaluated(None)
        if calls.flag_if_present("SNESGetCheckJacobianDomainError", snes):
            has_failed |= self.on_any_rank(hidden.take_jacobian_domain_error(snes))
        if has_failed:
            raise Breakdown(Failure.JACOBIAN_DOMAIN, "the program has no Jacobian at this point")
        self._take_jacobian(at)
        self.lag_keeps_pc = calls.flag("KSPGetReusePreconditioner", self.ksp)
        if (iteration := self._snes.getIterationNumber()) >= self._next_pc_request:
            # PETSc's count may run on from earlier solves: ask until the two agree.
            wait = 1 if self.lag_keeps_pc else calls.lags(self._snes)[1]
            self._next_pc_request = iteration + wait

    def _take_jacobian(self, at: Point) -> None:
        operator, pc_matrix = self._snes.getJacobian()[:2]
        if not self._is_usable(pc_matrix):
            raise Breakdown(Failure.PRECONDITIONER, "the Jacobian has NaN or infinity")
        self.ksp.setOperators(operator, pc_matrix)

    def _is_usable(self, matrix: PETSc.Mat) -> bool:
        """Inner solvers and external packages may answer NaN with an error."""
        return not (self.is_exploring and calls.stores_entries(matrix)) or matrix.norm() < math.inf

    def release_pc(self) -> None:
        """Whoever uses the KSP next gets a preconditioner for the matrix that it then has."""
        if self.jacobian is not None and calls.lags(self._snes)[1] == 1:
            self.preconditioner.reuse(False)

    def later_refresh(self) -> Callable[[PETSc.SNES], None] | None:
        """What brings the KSP's matrices up to date, where they are not the program's own."""
        return None

    def has_formed_jacobian(self) -> bool:
        if self.jacobian is not None:
            return self.jacobian.is_stored and not self.jacobian.needs_own_ksp
        return self._pc_is_built

    def matrix_state(self) -> tuple[int, int]:
        return calls.version_of(self._snes.getJacobian()[1])

    def lag_is_due(self) -> bool:
        """Whether the program's lags want PETSc asked for a Jacobian in this iteration."""
        jacobian_lag, pc_lag = lags = calls.lags(self._snes)
        # With a lagged Jacobian, PETSc itself decides whether a call does anything.
        if jacobian_lag > 1 or _ONCE_MORE in lags:
            return True
        return pc_lag > 1 and self._snes.getIterationNumber() >= self._next_pc_request

    def prepare_step(self, at: Point) -> None:
        """Build M before the first step, and again whenever the user's lag asks for it."""
        if self._origin is not None:
            self._origin.assign(at)
        if self.uses_pc and self.jacobian is None and (not self._pc_is_built or self.lag_is_due()):
            self._build_preconditioner(at)

    def rebuild_preconditioner(self, at: Point) -> bool:
        if not self.can_rebuild:
            return False
        self._build_preconditioner(at)
        self.learnt.pop("dominant eigenvalue", None)
        return True

    def form_final_jacobian(self) -> None:
        """Newton's method forms none at the answer, so a failure there is not the solve's."""
        self.follow_newton(False)
        with contextlib.suppress(Breakdown):
            self._build_preconditioner(self.answer)
        self.settle(self.answer)

    def drop_preconditioner(self) -> bool:
        if not self.uses_pc:
            return False
        self.uses_pc = self.preconditioned = False
        self.counts["preconditioners dropped"] += 1
        self.learnt.pop("dominant eigenvalue", None)
        return True

    def _build_preconditioner(self, at: Point) -> None:
        if self.jacobian is not None:
            self.jacobian.update(at)
            self.jacobian.build_pc()
        else:
            before = self.matrix_state()
            self.compute_jacobian(at)
            if self._pc_is_built and self.matrix_state() == before:
                return
            self.counts["Jacobians"] += 1
            if not self.has_solve_hooks:  # or the solve does it, after them
                self.preconditioner.set_up()
            self._null_space = self._snes.getJacobian()[0].getNullSpace()
            self._pc_is_built = True
        at.z_is_current = False
