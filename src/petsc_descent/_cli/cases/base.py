"""A problem as the commands see it, wherever it came from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..._files.output import write_vector
from ..._petsc import PETSc
from ..parallel import WORLD, on_first_rank


class Case(ABC):
    title: str
    linear: bool
    #: (rtol, atol) on the true residual.
    tolerances: tuple[float, float]
    noise_level = 0.0
    #: Whether the initial guess is a coarser level's solution, and so no scale for the residual.
    is_nested = False
    #: Whether a method that needs symmetry is refused, not just warned, where there is none.
    insists_on_symmetry = False

    def default_options(self, method: str) -> dict[str, object]:
        """PETSc options that suit this problem, unless the user sets them."""
        return {}

    def shortcut(self, method: str, owner: ExitStack) -> Case | None:
        """The same problem in a form that is faster to solve, but may fail where this does not.

        It lasts until the owner is closed.
        """
        return None

    def accepts(self, x: PETSc.Vec) -> bool:
        """Whether a shortcut's solution stands."""
        return True

    def set_from_options(self, solver: Any, method: str) -> None:
        """The KSP or SNES, over this problem's own choices."""
        solver.setFromOptions()

    def prepare_pc(self, ksp: PETSc.KSP) -> None:  # noqa: B027
        """Give the PC what it needs besides the matrix. This counts as part of the solve."""

    @abstractmethod
    def initial_guess(self) -> PETSc.Vec:
        """A new vector."""

    @abstractmethod
    def system(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        """A and b of a linear problem."""

    @abstractmethod
    def snes(self) -> PETSc.SNES:
        """A new SNES with the residual and Jacobian."""

    @abstractmethod
    def residual_norm(self, x: PETSc.Vec) -> float: ...

    @abstractmethod
    def error(self, x: PETSc.Vec) -> float | None: ...

    @abstractmethod
    def is_symmetric(self) -> bool: ...

    def is_square(self) -> bool:
        return True

    def picture(self, x: PETSc.Vec) -> Any:
        """On rank 0, the solution in a form that `plots.draw` takes."""
        return gathered(x)

    def write(self, path: Path, x: PETSc.Vec) -> None:
        on_first_rank(write_vector, path, gathered(x))


def gathered(x: PETSc.Vec) -> Any:
    """All the entries, on rank 0."""
    parts = WORLD.gather(x.array_r)
    return parts and np.concatenate(parts)
