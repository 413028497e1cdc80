"""What a method is: options, and a generator of iterates."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar

from .._system import Point, System
from .options import FLAG, FRACTION, option

#: Yields the measured initial point, then one point an iteration, for ever. The driver sends
#: True to have a `recurred` point evaluated afresh and yielded again.
Iterates = Generator[Point, bool | None, None]


@dataclasses.dataclass(kw_only=True)
class Method(ABC):
    solves_nonlinear: ClassVar[bool] = False
    needs_symmetry: ClassVar[bool] = False
    solves_shifted_systems: ClassVar[bool] = False

    noise_level: float = option(
        0.0, FRACTION, "stop once ‖Ax − b‖ is at this fraction of ‖b‖; 0 for never", only="ksp"
    )
    normal: bool | None = option(
        None, FLAG, "solve the normal equations; if unset, where they are needed", only="ksp"
    )

    @property
    def regularises_on_normal_equations(self) -> bool:
        """Whether a noise level, given alone, should bring in the normal equations."""
        return False

    @property
    def uses_stored_jacobian(self) -> bool:
        """Whether its rounds take Krylov steps on the program's Jacobian."""
        return False

    @property
    def keeps_bounds(self) -> bool:
        """Whether it can solve a SNES with variable bounds."""
        return False

    @property
    def given_costs(self) -> tuple[float | None, float | None]:
        """Of a residual and of a Jacobian, where its options state them."""
        return None, None

    @property
    def delegates_short_solves(self) -> bool:
        """Whether PETSc's Newton may take those that are too short to gain."""
        return False

    @property
    def needs_jacobian(self) -> bool:
        """Whether it takes a matrix-free one, where steps on the residual would be cheaper."""
        return False

    @property
    def recovers(self) -> bool:
        """Whether it may go on where Newton's method would fail."""
        return True

    def counts_rounds(self, program_expects_newton: bool) -> bool:
        """Whether an iteration under SNES is a round of many steps."""
        return False

    @classmethod
    def require_nonlinear(cls) -> None:
        if not cls.solves_nonlinear:
            raise ValueError(
                f"{cls.__name__} solves linear systems only and cannot be a SNES: "
                "use it as a KSP, or choose a nonlinear method such as GARM"
            )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                name = f"{type(self).__name__}'s {field.name}"
                setattr(self, field.name, field.metadata["domain"].convert(value, name))

    @abstractmethod
    def iterate(self, system: System) -> Iterates: ...


@dataclasses.dataclass(kw_only=True)
class NonlinearMethod(Method):
    solves_nonlinear: ClassVar[bool] = True

    final_jacobian: bool = option(
        False, FLAG, "end each solve with a Jacobian, for later solves with its KSP", only="snes"
    )
