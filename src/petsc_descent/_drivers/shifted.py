"""The inner KSP that solves with I + γA."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from .._petsc import PETSc, calls
from .database import default_options

Product = Callable[["PETSc.Vec", "PETSc.Vec"], None]
# They pivot, which an indefinite matrix needs and PETSc's own sparse LU does not do.
_PACKAGES = ("mumps", "superlu_dist")


def _iterative() -> dict[str, Any]:
    return {"ksp_type": "gmres", "ksp_rtol": calls.scaled(1e-10)}


class _Shifted:
    """I + γA as a shell matrix. `multiply` is set only during a solve."""

    def __init__(self, gamma: float, like: PETSc.Vec) -> None:
        self._gamma, self._like = gamma, like
        self.multiply: Product | None = None

    def createVecs(self, _: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
        """Of the program's own kind, which may be nested."""
        return self._like.duplicate(), self._like.duplicate()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self.multiply is not None
        self.multiply(x, y)
        y.aypx(self._gamma, x)

    multTranspose = mult  # a transposed solve sets `multiply` to the transposed product


def _shifted_copy(matrix: PETSc.Mat, gamma: float) -> PETSc.Mat:
    if matrix.getType() == "seqdense":
        shifted = matrix.copy()
        shifted.scale(gamma)
        shifted.shift(1)
        return shifted
    entries = matrix.convert("aij", PETSc.Mat())
    # Added to an identity, since A may have no room for its diagonal.
    shifted = PETSc.Mat().createAIJ(matrix.getSizes(), nnz=(1, 0), comm=matrix.getComm())
    ones = matrix.createVecLeft()
    ones.set(1)
    shifted.setDiagonal(ones)
    shifted.assemble()
    shifted.axpy(gamma, entries, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    ones.destroy()
    entries.destroy()
    return shifted


def _direct_options(matrix: PETSc.Mat) -> dict[str, Any]:
    lu = {"ksp_type": "preonly", "pc_type": "lu"}
    if matrix.getType() == "seqdense":
        return lu
    for package in _PACKAGES:
        if PETSc.Sys.hasExternalPackage(package):
            return lu | {"pc_factor_mat_solver_type": package, "mat_mumps_icntl_14": 100}
    # Every rank factors a copy. Zero pivots are shifted, and GMRES mends the damage.
    return _iterative() | {"pc_type": "redundant", "redundant_pc_factor_shift_type": "nonzero"}


class ShiftedSolver:
    """Set up once for each matrix and γ."""

    def __init__(self) -> None:
        self.ksp: PETSc.KSP | None = None
        self._prefix = ""
        self._options: dict[str, str] = {}
        self._built_for: object = None
        self._owned = ExitStack()

    def read_options(self, outer: PETSc.KSP) -> None:
        """Kept for later, since wrappers delete options and the matrix may not be known yet."""
        self.destroy()
        self._prefix = f"{outer.getOptionsPrefix() or ''}stabilized_"
        options = PETSc.Options().getAll().items()
        self._options = {name: value for name, value in options if name.startswith(self._prefix)}

    def destroy(self) -> None:
        self._owned.close()
        self.ksp = self._built_for = None

    def _own(self, thing: Any) -> Any:
        self._owned.callback(thing.destroy)
        return thing

    def _build(self, outer: PETSc.KSP, gamma: float, like: PETSc.Vec, normal: bool) -> None:
        operator, approximation = outer.getOperators()
        self._shell = _Shifted(gamma, self._own(like.duplicate()))
        if calls.stores_entries(operator) and not normal:
            operator = approximation = self._own(_shifted_copy(operator, gamma))
            defaults = _direct_options(operator)
        else:
            has_own_pc_matrix = approximation != operator and calls.stores_entries(approximation)
            sizes = (like.getSizes(), like.getSizes())
            operator = self._own(PETSc.Mat().createPython(sizes, self._shell, like.getComm()))
            operator.setUp()
            if has_own_pc_matrix:
                approximation = self._own(_shifted_copy(approximation, gamma))
                defaults = _direct_options(approximation) | _iterative()
            else:
                approximation = operator
                defaults = (
                    _iterative() | {"pc_type": "none"} | ({"ksp_type": "cg"} if normal else {})
                )
        if self._options.get(f"{self._prefix}pc_type", "lu") not in ("lu", "cholesky"):
            defaults = _iterative()

        self.ksp = self._own(PETSc.KSP().create(outer.getComm()))
        self.ksp.incrementTabLevel(1, outer)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(operator, approximation)
        defaults = {self._prefix + name: value for name, value in defaults.items()}
        with PETSc.Log.Event("DescentPCBuild"), default_options(defaults | self._options):
            self.ksp.setFromOptions()
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()

    def prepare(self, outer: PETSc.KSP, gamma: float, like: PETSc.Vec, normal: bool) -> bool:
        """True if it had to set up."""
        wanted = (*map(calls.version_of, outer.getOperators()), gamma, normal)
        if wanted == self._built_for:
            return False
        self.destroy()
        self._build(outer, gamma, like, normal)
        self._built_for = wanted
        return True

    def solve(self, multiply: Product, b: PETSc.Vec, x: PETSc.Vec, transpose: bool) -> int:
        """The inner reason, on this rank."""
        assert self.ksp is not None
        self._shell.multiply = multiply
        try:
            (self.ksp.solveTranspose if transpose else self.ksp.solve)(b, x)
        finally:
            self._shell.multiply = None
        return self.ksp.getConvergedReason()
