"""All that a method sees: residual, operator, preconditioner, work vectors, dot products."""

from __future__ import annotations

import enum
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

from ._petsc import PETSc, calls

if TYPE_CHECKING:
    from ._bounds import Bounds
    from ._jacobian import Jacobian

Pair = tuple["PETSc.Vec", "PETSc.Vec"]


class Failure(enum.Enum):
    NOT_FINITE = enum.auto()
    PRECONDITIONER = enum.auto()
    INDEFINITE_MATRIX = enum.auto()
    INDEFINITE_PRECONDITIONER = enum.auto()
    RUNAWAY = enum.auto()
    STALLED = enum.auto()
    INNER_SOLVER = enum.auto()
    JACOBIAN_DOMAIN = enum.auto()
    LINEAR_SOLVE = enum.auto()
    LIMIT = enum.auto()


class Breakdown(Exception):
    """The method cannot go on. Raised on every rank; the driver turns it into PETSc's reason."""

    def __init__(self, failure: Failure, advice: str) -> None:
        super().__init__(advice)
        self.failure = failure


def require_finite(*values: complex) -> None:
    if not all(math.isfinite(abs(value)) for value in values):
        raise Breakdown(
            Failure.NOT_FINITE, "the residual, operator or preconditioner gave NaN or infinity"
        )


class Tolerances(NamedTuple):
    """A SNES's, and the relative tolerance of its KSP."""

    rtol: float = 0.0
    atol: float = 0.0
    stol: float = 0.0
    divtol: float = math.inf
    ksp_rtol: float = 0.0
    max_it: int = 0

    def target(self, first_norm: float) -> float:
        return max(self.atol, self.rtol * first_norm)


class Point:
    """An iterate u with its residual f, and the norm that the solver reports for it."""

    __slots__ = (
        "appeal",
        "confirm",
        "error",
        "f",
        "form",
        "norm",
        "recurred",
        "step",
        "u",
        "z",
        "z_is_current",
    )

    def __init__(self, u: PETSc.Vec, f: PETSc.Vec) -> None:
        self.u = u
        self.f = f
        self.norm = math.inf
        # An estimate of the error in u, from a method that has one.
        self.error: float | None = None
        # True where f comes from a recurrence, so that rounding may have parted it from f(u).
        self.recurred = False
        self.z: PETSc.Vec | None = None
        self.z_is_current = False
        # Where set, u lags behind the norm until this is called.
        self.form: Callable[[], None] | None = None
        # Where set, a success needs its consent. Without that, the next point is an improvement.
        self.confirm: Callable[[], bool] | None = None
        # Where set, it hears of a failure, and whether that is for a residual that has run away or
        # stands still. If it answers True, the next point replaces this one.
        self.appeal: Callable[[bool], bool] | None = None
        # Where set, Newton's own step to this point, before any line search shortened it.
        self.step: PETSc.Vec | None = None

    @property
    def raw(self) -> PETSc.Vec:
        """The program's own residual. Under bounds, f is this with zero in the active set."""
        return self.f

    def catch_up(self) -> None:
        form, self.form = self.form, None
        if form is not None:
            form()

    def assign(self, other: Point) -> Point:
        other.u.copy(self.u)
        other.f.copy(self.f)
        self.norm, self.error, self.z_is_current = other.norm, other.error, False
        return self


class Workspace:
    """What a solver keeps between solves: its work vectors, and what it learnt of the operator."""

    def __init__(self) -> None:
        self.vectors: list[PETSc.Vec] = []
        self.in_use = 0
        self.learnt: dict[str, Any] = {}
        #: What a failed solve does not call into doubt.
        self.lasting: dict[str, Any] = {}
        self._layout: object = None

    def prepare(self, like: PETSc.Vec) -> None:
        layout = (like.getType(), like.getOwnershipRanges().tobytes())
        if layout != self._layout:
            self.destroy()
        self._layout = layout
        self.in_use = 0

    def take(self, like: PETSc.Vec) -> PETSc.Vec:
        if self.in_use == len(self.vectors):
            self.vectors.append(like.duplicate())
        self.in_use += 1
        return self.vectors[self.in_use - 1]

    def give_back(self, vectors: Sequence[PETSc.Vec]) -> None:
        returned = set(map(id, vectors))
        taken = [vector for vector in self.vectors[: self.in_use] if id(vector) not in returned]
        self.vectors[: self.in_use] = [*taken, *vectors]
        self.in_use = len(taken)

    def forget(self) -> None:
        for value in self.learnt.values():
            if hasattr(value, "destroy"):
                value.destroy()
        self.learnt.clear()

    def destroy(self) -> None:
        self.forget()
        while self.vectors:
            self.vectors.pop().destroy()


class System(ABC):
    """One solve of f(u) = 0, where f(u) = Au − b under KSP."""

    linear: bool
    #: False where M is the identity.
    preconditioned: bool
    #: False in a smoother, whose norms nobody reads.
    monitored = True
    #: What a KSP's test measures: ‖M⁻¹f‖, or (fᴴM⁻¹f)^½. With neither, it is ‖f‖.
    tests_preconditioned_norm = tests_natural_norm = False
    #: True where f is Aᴴ(Ax − b).
    normal = False
    #: True where "M⁻¹f" is the step of another nonlinear solver.
    nonlinear_preconditioner = False
    #: True where the program's line search checks may change a trial point.
    checks_steps = False
    #: True where `rebuild_preconditioner` can do its work.
    can_rebuild = False
    #: True where one iteration is to gain what a Newton step gains.
    counts_rounds = False
    tolerances = Tolerances()
    #: A residual above this would end the solve, by -snes_divergence_tolerance.
    highest_norm = math.inf
    #: Iterations that do not halve the residual, before the solve is given up.
    patience = math.inf
    #: What Newton's method would have taken for this solve, by a method's estimates of costs.
    newtons_nanoseconds: float | None = None
    #: The program's Jacobian, where rounds can use one.
    jacobian: Jacobian | None = None
    #: Where set, each point is projected before it is evaluated, and f is the reduced residual.
    bounds: Bounds | None = None
    #: The right-hand side of a linear system.
    b: PETSc.Vec

    def __init__(self, x: PETSc.Vec, workspace: Workspace) -> None:
        workspace.prepare(x)
        self._x = x
        # PETSc sums the split reductions of nested vectors twice over the ranks.
        self._is_nested = x.getType() == "nest"
        self._workspace = workspace
        self.learnt, self.lasting = workspace.learnt, workspace.lasting
        #: Shown by -ksp_view and -snes_view.
        self.counts: Counter[str] = Counter()
        self.findings: dict[str, float] = {}

    @abstractmethod
    def start(self, in_place: bool = False) -> Point:
        """The initial guess with its residual, not yet measured.

        `in_place` promises that u will only ever hold finite iterates, so it may be x itself.
        """

    @abstractmethod
    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None: ...

    @abstractmethod
    def precondition(self, f: PETSc.Vec, out: PETSc.Vec, at: PETSc.Vec) -> None:
        """out = M⁻¹f, where f is the residual at `at`."""

    def multiply(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        """out = Av."""
        raise TypeError("only a linear system has a matrix")

    def forward(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        """out = Av, the first half of a product with AᴴA."""
        raise TypeError("only the normal equations have two halves")

    def backward(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        """out = Aᴴv."""
        raise TypeError("only the normal equations have two halves")

    def range_vectors(self) -> Pair:
        """A spare, and Au − b for the last u that was evaluated, which a method may update."""
        raise TypeError("only the normal equations have two halves")

    def solve_shifted(self, gamma: float, f: PETSc.Vec, out: PETSc.Vec) -> None:
        """out = (I + γA)⁻¹f."""
        raise TypeError("only a linear system has a matrix")

    def objective(self, u: PETSc.Vec) -> float | None:
        """The function whose gradient is f, where the program has given one."""
        return None

    def diagonal_sizes(self) -> NDArray[Any] | None:
        """Under bounds, positive sizes for the diagonal of J, where M is built from its entries."""
        return None

    def residuals_taken(self) -> int:
        """In this solve."""
        return 0

    def residuals_left(self) -> float:
        """Until the program's limit on evaluations."""
        return math.inf

    @property
    def is_exploring(self) -> bool:
        """Whether the method may be where Newton's would never go."""
        return False

    def follow_newton(self, follows: bool) -> None:  # noqa: B027
        """Say that the next points are Newton's own, so that an error there is the program's."""

    def rebuild_preconditioner(self, at: Point) -> bool:
        """Build M from the Jacobian at this point. False where that is not possible."""
        return False

    def drop_preconditioner(self) -> bool:
        """Go on with M = I for the rest of this solve. False where that is not possible."""
        return False

    def vector(self) -> PETSc.Vec:
        """A work vector with arbitrary entries, the method's until the solve ends."""
        return self._workspace.take(self._x)

    def give_back(self, vectors: Sequence[PETSc.Vec]) -> None:
        self._workspace.give_back(vectors)

    def mark(self) -> int:
        return self._workspace.in_use

    def release(self, mark: int) -> None:
        """Take back the vectors handed out since the mark."""
        self._workspace.in_use = mark

    def own_vector(self) -> PETSc.Vec:
        """A new vector, for something in `learnt` that will destroy it."""
        return self._x.duplicate()

    def point(self) -> Point:
        return Point(self.vector(), self.vector())

    @contextmanager
    def scratch(self, event: str) -> Iterator[None]:
        """Log the block for -log_view, and take back the vectors handed out inside it."""
        mark = self.mark()
        with PETSc.Log.Event(event):
            try:
                yield
            finally:
                self.release(mark)

    def evaluate(self, point: Point) -> None:
        self.evaluate_unchecked(point)

    def evaluate_unchecked(self, point: Point) -> None:
        """Without the program's checks of a step."""
        self.residual(point.u, point.f)
        point.recurred = point.z_is_current = False
        point.error = None

    def direction(self, point: Point, checked: bool = True) -> PETSc.Vec:
        """M⁻¹f of this point, computed at most once. Read it; do not change it.

        Under SNES it is checked, so that the program's function never sees a NaN, unless the
        caller does that within a reduction of its own.
        """
        if not self.preconditioned:
            return point.f
        if point.z is None:
            point.z = self.vector()
        if not point.z_is_current:
            self.precondition(point.f, point.z, point.u)
            point.z_is_current = True
            if checked and not self.linear and self.norm(point.z) == math.inf:
                raise Breakdown(Failure.PRECONDITIONER, "the preconditioner gave NaN or infinity")
        return point.z

    def _norm_pair(self, point: Point) -> Pair:
        return point.f, point.f

    def measure(self, point: Point, *pairs: Pair) -> list[Any]:
        """Set point.norm and return the dot products of the pairs, all in one reduction."""
        if not self.monitored:
            point.norm = 0.0
            return self.dots(*pairs)
        square, *products = self.dots(self._norm_pair(point), *pairs)
        point.norm = math.sqrt(abs(square)) if square == square else math.inf
        return products

    def dots(self, *pairs: Pair) -> list[Any]:
        """aᴴb for each pair (a, b), in one reduction. A repeated pair is computed once."""
        if len(pairs) == 1:
            return [pairs[0][1].dot(pairs[0][0])]
        if len(pairs) == 2 and pairs[0][0] is pairs[1][0] and pairs[0][1] is pairs[1][1]:
            return [pairs[0][1].dot(pairs[0][0])] * 2
        if self._is_nested:
            return [b.dot(a) for a, b in pairs]
        distinct: list[Pair] = []
        for pair in pairs:
            if pair not in distinct:
                distinct.append(pair)
                pair[1].dotBegin(pair[0])
        products = [b.dotEnd(a) for a, b in distinct]
        if len(distinct) == len(pairs):
            return products
        return [products[distinct.index(pair)] for pair in pairs]

    @staticmethod
    def multi_dot(vector: PETSc.Vec, others: Sequence[PETSc.Vec]) -> NDArray[Any]:
        """otherᴴ vector for each of the others, in one reduction."""
        return calls.multi_dot(vector, others)

    @staticmethod
    def norm(vector: PETSc.Vec) -> float:
        """The 2-norm, with infinity for NaN so that comparisons with it are safe."""
        square = vector.dot(vector).real
        return math.sqrt(square) if square == square else math.inf

    def norms(self, first: PETSc.Vec, second: PETSc.Vec) -> list[float]:
        """Of two finite vectors, in one reduction."""
        return [math.sqrt(square.real) for square in self.dots((first, first), (second, second))]

    def sum_over_ranks(self, value: float) -> float:
        if (comm := self._x.getComm()).size == 1:
            return value
        shares = PETSc.Vec().createMPI((1, PETSc.DECIDE), comm=comm)
        shares.array[:] = value
        total = shares.sum().real
        shares.destroy()
        return total

    def on_any_rank(self, condition: bool) -> bool:
        return self.sum_over_ranks(condition) != 0


class View(System):
    """Another problem, on the work vectors and counts of a system."""

    def __init__(self, outer: System) -> None:
        self._x, self._workspace, self._is_nested = outer._x, outer._workspace, outer._is_nested
        self.learnt, self.counts, self.findings = {}, outer.counts, outer.findings
