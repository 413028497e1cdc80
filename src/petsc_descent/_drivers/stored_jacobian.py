"""A SNES's Jacobian, KSP and line search, as a `Jacobian`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from .._bounds import Array
from .._jacobian import Jacobian, Operations
from .._petsc import PETSc, calls
from .._system import Point
from . import diagonal_shift, inner_pcs
from .line_search import CHOSEN_SEARCH
from .nonlinear_system import NonlinearSystem

# They solve something other than Jd = f: least squares, a dual problem, a trust region.
_SPECIAL_KSPS = ("lsqr", "cgne", "cgls", "tsirm", "fetidp", "nash", "stcg", "gltr", "qcg")
# With the products in each of their iterations.
_SHORT_RECURRENCES = dict.fromkeys(("cg", "cr", "minres", "pipecg"), 1) | dict.fromkeys(
    ("bcgs", "bcgsl", "ibcgs", "cgs", "tfqmr"), 2
)
_FACTORIZATIONS = ("lu", "cholesky")
_DEFAULT_KSP_LIMIT = 10_000
# INFOG(29), the entries of the factors; in millions if it is negative.
_MUMPS_ENTRIES = 29

GivenCosts = tuple[float | None, float | None]


@dataclass
class Stored:
    """What lasts from one solve to the next."""

    #: Of the two matrices as we left them.
    versions: object = None
    #: Of the matrix that M was built from.
    pc_version: object = None
    #: The handle and type of the preconditioner.
    pc: object = None
    operations: Operations = field(default_factory=Operations)
    applications_to_count: int = 0
    ksp_is_exact: bool = True
    #: Under bounds: the set that M was built for, and the free unknowns when it was costed.
    active_set: Any = None
    free: float = 0.0


def has_entries(matrix: PETSc.Mat) -> bool:
    return matrix.getType() not in ("shell", "python", "mffd", "composite")


def is_shell(matrix: PETSc.Mat) -> bool:
    return not has_entries(matrix) and matrix.getType() != "mffd"


def versions(operator: PETSc.Mat, pc_matrix: PETSc.Mat) -> tuple[object, object]:
    """A matrix-free operator changes at every point, and does not count."""
    is_separate = operator.handle != pc_matrix.handle and has_entries(operator)
    return calls.version_of(pc_matrix), is_separate and calls.version_of(operator)


class StoredJacobian(Jacobian):
    def __init__(self, snes: PETSc.SNES, system: NonlinearSystem, costs: GivenCosts) -> None:
        self._snes, self._system, self._given_costs = snes, system, costs
        self._preconditioner = system.preconditioner
        ksp, self._pc = self._preconditioner.ksp, self._preconditioner.pc
        last = system.learnt.get("jacobian")
        if last is None or last.pc != (self._pc.handle, self._pc.getType()):
            system.forget()
            system.learnt["jacobian"] = Stored()
        self._stored: Stored = system.learnt["jacobian"]
        self._take_matrices()
        is_as_left = self._stored.versions == versions(self._operator, self._pc_matrix)
        self.is_stored = is_as_left and self._is_in_ksp()
        self.pc_is_current = self.is_stored and self._stored.pc_version == self._stored.versions
        is_limited = system.checks_steps or system.line_search.is_damped()
        self.checks_steps = is_limited or system.update_hook is not None
        self.ksp_is_short = ksp.getType() in _SHORT_RECURRENCES
        self.needs_own_ksp = (
            system.has_solve_hooks
            or ksp.getType() in _SPECIAL_KSPS
            or calls.flag_if_present("KSPGetDiagonalScale", ksp)
        )
        self.is_in_time_stepper = calls.is_in_time_stepper(snes)
        self.starts_regular = bool(snes.getAttr("starts_regular"))
        self._preconditioner.reuse(True)
        system.counts.update(dict.fromkeys(("rounds", "steps", "Krylov steps", "PC builds"), 0))

    def _is_in_ksp(self) -> bool:
        return self._preconditioner.ksp.getOperators() == (self._operator, self._pc_matrix)

    @property
    def operations(self) -> Operations:
        return self._stored.operations

    @property
    def ksp_is_exact(self) -> bool:  # type: ignore[override]
        return self._stored.ksp_is_exact or self.operations.is_factorization

    @property
    def fields(self) -> int:  # type: ignore[override]
        size = self._system.update.getBlockSize()
        is_declared = size > 1 or self.operations.layout == "da"
        return size if is_declared and not self.is_direct else 0

    @property
    def most_krylov_steps(self) -> int:  # type: ignore[override]
        ksp = self._preconditioner.ksp
        return _DEFAULT_KSP_LIMIT if ksp.getType() == "preonly" else ksp.max_it

    def _note(self, **facts: Any) -> None:
        self._stored.operations = self.operations._replace(**facts)

    def is_lagged(self) -> bool:
        return self._system.is_lagged()

    def lag_is_due(self) -> bool:
        return self._system.lag_is_due()

    def _take_matrices(self) -> None:
        self._operator, self._pc_matrix = self._snes.getJacobian()[:2]
        operator, pc_matrix = self._operator, self._pc_matrix
        self._is_differenced = operator.getType() == "mffd"
        self.outlives_solve = not (is_shell(operator) or is_shell(pc_matrix))
        is_preonly = self._preconditioner.ksp.getType() == "preonly"
        self.can_multiply = not (is_preonly and is_shell(operator))
        is_factored = self._pc.getType() in _FACTORIZATIONS and operator == pc_matrix
        self.is_direct = is_factored or not self.can_multiply
        self._null_space = self._operator.getNullSpace()
        self._left_null_space = self._pc_matrix.getTransposeNullSpace()

    def update(self, at: Point, is_for_shift: bool = False) -> bool:
        snes, system, stored = self._snes, self._system, self._stored
        residuals, is_lagged = snes.getFunctionEvaluations(), self.is_lagged()
        self.is_stored = False
        self._clear_pc_failure()
        system.compute_jacobian(at)
        self._take_matrices()
        last, stored.versions = stored.versions, versions(self._operator, self._pc_matrix)
        self.is_stored, self.pc_is_current = True, stored.pc_version == stored.versions
        if stored.versions != last and self._pc_matrix.getType() != "mffd":
            system.counts["Jacobians"] += 1
            self._note(colours=max(snes.getFunctionEvaluations() - residuals - 1, 0))
        is_due = stored.pc_version is None or (is_lagged and not system.lag_keeps_pc)
        if is_due and not is_for_shift:
            self.build_pc()
        self._preconditioner.reuse(True)
        return stored.versions != last or not has_entries(self._operator)

    def follow(self, at: Point) -> bool:
        if self._is_differenced:
            self._system.publish(at)
            self._operator.assemble()
        return not has_entries(self._operator)

    def prepare_retry(self, at: Point) -> None:
        self._clear_pc_failure()
        if not self.outlives_solve:  # a shell may read what the last residual left
            self._system.settle(at)

    def build_pc(self) -> None:
        stored = self._stored
        if self.pc_is_current:
            return
        before = PETSc.Log.getFlops()
        if not self.needs_own_ksp:  # whose solve does this, after what it does to the matrix
            self._preconditioner.reuse(self.is_lagged() and self._system.lag_keeps_pc)
            self._preconditioner.set_up()
            self._preconditioner.reuse(True)
        if stored.pc_version is None:
            self._describe()
            flops = PETSc.Log.getFlops() - before
            self._note(pc_build_flops=self._system.sum_over_ranks(flops))
            stored.applications_to_count, stored.pc = 2, (self._pc.handle, self._pc.getType())
        stored.pc_version, self.pc_is_current = stored.versions, True
        self._system.counts["PC builds"] += self._pc.getType() != "none"

    def _clear_pc_failure(self) -> None:
        """Let a preconditioner that has failed be built again."""
        if self._system.on_any_rank(inner_pcs.any_has_failed(self._pc)):
            self._preconditioner.clear_failure()
            self._stored.pc_version, self.pc_is_current = None, False

    def _describe(self) -> None:
        matrix, (residual_cost, jacobian_cost) = self._pc_matrix, self._given_costs
        self._note(
            unknowns=matrix.getSize()[0],
            entries=matrix.getInfo()["nz_used"] if calls.stores_entries(matrix) else 0.0,
            layout=self._snes.getDM().getType(),
            residual_cost=residual_cost or self._snes.getAttr("residual_products") or 0.0,
            jacobian_cost=jacobian_cost or 0.0,
            is_matrix_free=self._operator.getType() == "mffd",
            is_factorization=self._pc.getType() in _FACTORIZATIONS,
        )

    def multiply(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._is_differenced and self._system.norm(v) == math.inf:
            out.set(math.inf)  # or the program's function would see a NaN
            return
        self._operator.mult(v, out)
        if self._is_differenced or not self.outlives_solve:
            self._system.note_evaluated(None)

    def precondition(self, f: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._stored.applications_to_count:
            self._apply_and_count(f, out)
        else:
            self._preconditioner.apply(f, out)
        if self._null_space:
            self._null_space.remove(out)

    def _apply_and_count(self, f: PETSc.Vec, out: PETSc.Vec) -> None:
        """Inner solvers are built in the first application: the second shows how much that was."""
        before, operations = PETSc.Log.getFlops(), self.operations
        self._preconditioner.apply(f, out)
        flops = self._system.sum_over_ranks(PETSc.Log.getFlops() - before)
        flops = self._flops_of_mumps() or flops
        building = max(operations.pc_apply_flops - flops, 0)
        self._note(pc_build_flops=operations.pc_build_flops + building, pc_apply_flops=flops)
        self._stored.applications_to_count -= 1

    def _flops_of_mumps(self) -> float:
        """Older PETSc counts those of the whole factorization for each of its solves."""
        if not self.operations.is_factorization or self._pc.getFactorSolverType() != "mumps":
            return 0.0
        entries = self._pc.getFactorMatrix().getMumpsInfog(_MUMPS_ENTRIES)
        return 2.0 * (entries if entries >= 0 else -1e6 * entries)

    def make_consistent(self, f: PETSc.Vec) -> None:
        if self._left_null_space:
            self._left_null_space.remove(f)

    def solve(self, f: PETSc.Vec, out: PETSc.Vec, rtol: float | None = None) -> int:
        ksp = self._preconditioner.ksp
        self._preconditioner.reuse(not (self.needs_own_ksp and self.pc_is_current))
        self._preconditioner.solve(f, out, rtol, may_raise=not self._system.is_exploring)
        if self.needs_own_ksp:
            self._stored.versions = self._stored.pc_version = versions(
                *self._snes.getJacobian()[:2]
            )
        steps = ksp.getIterationNumber()
        self._system.counts["Krylov steps"] += steps * _SHORT_RECURRENCES.get(ksp.getType(), 1)
        if rtol is None:
            self._stored.ksp_is_exact = steps <= 1
        self._system.note_evaluated(None)
        reason: int = ksp.getConvergedReason()
        # With no norm to share it, a PC's failure is known only on the ranks that met it.
        if ksp.getNormType() == PETSc.KSP.NormType.NONE and self._system.on_any_rank(reason < 0):
            return int(PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED)
        return reason

    def search(self, start: Point, step: PETSc.Vec, end: Point) -> bool:
        return self._system.search(start, step, end)

    @property
    def has_default_search(self) -> bool:  # type: ignore[override]
        snes = self._snes
        is_chosen = snes.getAttr(CHOSEN_SEARCH) or calls.has_objective(snes)
        return self._system.line_search.is_backtracking and not (is_chosen or self.checks_steps)

    def limit(self, start: PETSc.Vec, step: PETSc.Vec, end: PETSc.Vec) -> None:
        self._system.line_search.limit(start, step, end)
        if (bounds := self._system.bounds) is not None:
            bounds.project(end.array)

    def _shiftable(self) -> list[PETSc.Mat]:
        return diagonal_shift.those_with_entries(self._operator, self._pc_matrix)

    def leading_diagonal(self) -> Array | None:
        if not (matrices := self._shiftable()):
            return None
        mark, vector = self._system.mark(), self._system.vector()
        matrices[0].getDiagonal(vector)
        self._system.release(mark)
        return vector.array_r.real.copy()

    @contextmanager
    def shifted(self, shift: PETSc.Vec, rebuilds_pc: bool) -> Iterator[bool]:
        with ExitStack() as stack:
            stack.callback(self._note_own_change)
            for matrix in (matrices := self._shiftable()):
                stack.enter_context(diagonal_shift.shifted(matrix, shift))
            if rebuilds_pc:
                self._note_own_change()
                self._system.lag_keeps_pc = False
                self.build_pc()
            if self._pc_matrix in matrices:
                stack.enter_context(diagonal_shift.coarse_levels_shifted(self._pc, shift))
            yield self._operator in matrices

    def _note_own_change(self) -> None:
        stored = self._stored
        stored.versions = versions(self._operator, self._pc_matrix)
        self.pc_is_current = stored.pc_version == stored.versions
