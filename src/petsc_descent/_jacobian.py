"""All that GARM's rounds see of a program that was written for Newton's method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import NamedTuple

from ._bounds import Array
from ._petsc import PETSc
from ._system import Point


class Operations(NamedTuple):
    """What the program's parts are, and the operations that PETSc counted in them."""

    unknowns: int = 0
    #: Of the preconditioning matrix; 0 where it has none.
    entries: float = 0.0
    #: The type of the DM.
    layout: str = ""
    is_matrix_free: bool = False
    is_factorization: bool = False
    #: Residuals that one Jacobian took, if it is made by differences.
    colours: int = 0
    #: What the program or its user says that these cost, in matrix products.
    residual_cost: float = 0.0
    jacobian_cost: float = 0.0
    pc_build_flops: float = 0.0
    pc_apply_flops: float = 0.0


class Jacobian(ABC):
    """The stored J, the preconditioner M built from it, and the rest of Newton's equipment."""

    #: False until J has been formed, and after the program has changed it.
    is_stored: bool
    #: False once J has been updated without M.
    pc_is_current: bool
    #: Each step needs a new J and the program's line search, as where the program limits it.
    checks_steps: bool
    #: The line search is PETSc's backtracking, which the program has not asked for.
    has_default_search: bool
    #: False for a shell, which may read what the program changes between solves.
    outlives_solve: bool
    #: False for a shell that the program's KSP never multiplies by.
    can_multiply: bool
    #: M⁻¹ is J⁻¹ when it is built, or the program takes it for that.
    is_direct: bool
    #: The program's KSP needs one step, as far as is known.
    ksp_is_exact: bool
    #: The count of interlaced fields, where the program declares them and solves iteratively.
    fields: int
    #: The program answers a failed solve with a shorter time step.
    is_in_time_stepper: bool
    #: Whether the program knows that J is regular at the first guess.
    starts_regular = False
    #: M makes sense only inside the program's KSP.
    needs_own_ksp: bool
    #: The program's KSP is a short recurrence, which a long solve does not slow down.
    ksp_is_short: bool
    #: The program's limit on the steps of a linear solve, where it solves iteratively.
    most_krylov_steps: int

    @property
    @abstractmethod
    def operations(self) -> Operations: ...

    @abstractmethod
    def is_lagged(self) -> bool:
        """Whether the program's lag options say when M is rebuilt, and perhaps J."""

    @abstractmethod
    def lag_is_due(self) -> bool:
        """Whether they want `update` called in this round."""

    @abstractmethod
    def update(self, at: Point, is_for_shift: bool = False) -> bool:
        """Form J at this point. False if a lag has kept the old one.

        M is left as it is, if there is one or J `is_for_shift`, and so may be singular.
        """

    @abstractmethod
    def follow(self, at: Point) -> bool:
        """Move a J of finite differences to this point. False if J is sure to be as it was."""

    @abstractmethod
    def prepare_retry(self, at: Point) -> None:
        """Undo what a trial step from this point has done to J and M."""

    @abstractmethod
    def build_pc(self) -> None: ...

    @abstractmethod
    def multiply(self, v: PETSc.Vec, out: PETSc.Vec) -> None: ...

    @abstractmethod
    def precondition(self, f: PETSc.Vec, out: PETSc.Vec) -> None: ...

    @abstractmethod
    def make_consistent(self, f: PETSc.Vec) -> None:
        """Remove what lies outside the range of a singular J."""

    @abstractmethod
    def solve(self, f: PETSc.Vec, out: PETSc.Vec, rtol: float | None = None) -> int:
        """out = J⁻¹f by the program's KSP, to its own tolerance by default. Gives its reason."""

    @abstractmethod
    def search(self, start: Point, step: PETSc.Vec, end: Point) -> bool:
        """end = start − λ step, measured, by the program's line search. False if that failed."""

    @abstractmethod
    def limit(self, start: PETSc.Vec, step: PETSc.Vec, end: PETSc.Vec) -> None:
        """end = start − step, as far as the program's checks and bounds allow."""

    @abstractmethod
    def leading_diagonal(self) -> Array | None:
        """Of J, or else of the matrix that M is built from, if either has entries."""

    @abstractmethod
    def shifted(self, shift: PETSc.Vec, rebuilds_pc: bool) -> AbstractContextManager[bool]:
        """In this block those that have entries have the shift on their diagonal.

        Gives whether J has. No residual may be evaluated there, since it may use the matrices.
        """


class ReducedJacobian(Jacobian):
    """Under bounds: J and M without the rows and columns of an active set, where results are zero.

    `update`, `follow` and `prepare_retry` take the set of their point. M is current only for the
    set that it was built for.
    """

    @property
    @abstractmethod
    def changes(self) -> int:
        """A count that rises whenever the set changes."""

    @property
    @abstractmethod
    def ksp_is_smaller(self) -> bool:
        """Whether the program's KSP iterates on vectors of the free unknowns alone."""

    @abstractmethod
    def hold(self, active: Array) -> bool:
        """Take this set. True if it is another, on any rank."""

    @abstractmethod
    def multiply_all(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        """By the whole of J."""

    @abstractmethod
    def diagonal(self) -> Array | None:
        """Of the whole of J, if it has entries."""
