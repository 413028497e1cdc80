"""What the parts of a solve share, and what outlives it."""

from __future__ import annotations

from ..._jacobian import Jacobian, ReducedJacobian
from ..._system import Point, System
from ..costs import Costs, costs_of
from ..weights import Probes, Weights
from .bounded_model import BoundedModel
from .globalization import Globalization
from .guard import Guard, Saving
from .linear import LinearModel
from .pairs import Pairs
from .path import Path
from .predictor import Predictor
from .relaxation import Relaxation
from .reuse import Forecast, JacobianAccount, PCAccount

#: A solve seldom has more steps on one Jacobian.
_SECANTS = 4


class Memory:
    """What a solve leaves to the next unless it fails, beside the Jacobian and preconditioner."""

    def __init__(self) -> None:
        self.predictor, self.secants, self.probes = Predictor(), Pairs(_SECANTS), Probes()
        self.forecast, self.jacobian, self.pc = Forecast(), JacobianAccount(), PCAccount()
        self.relaxation = Relaxation()
        #: The last solve ended above the tolerance on f, and so by another test.
        self.ends_early = False
        #: The level of rounding in f, when a step last met it.
        self.noise = 0.0

    def destroy(self) -> None:
        self.predictor.destroy()
        self.secants.destroy()


class Shared:
    def __init__(
        self,
        system: System,
        jacobian: Jacobian,
        start: Point,
        savings: frozenset[Saving],
        depth: int,
        globalization: Globalization,
    ) -> None:
        #: Whether this SNES has solved before, so that a program may be steering by its counts.
        self.is_in_sequence = "guard" in system.lasting
        if not self.is_in_sequence:
            system.lasting["guard"] = Guard(savings)
        if "rounds" not in system.learnt:
            system.learnt["rounds"] = Memory()
        self.system, self.jacobian, self.depth = system, jacobian, depth
        self.globalization = globalization
        self.guard: Guard = system.lasting["guard"]
        self.memory: Memory = system.learnt["rounds"]
        self.memory.secants.clear()
        self.memory.forecast.begin_solve()
        self.path = Path(system, start)
        self.linear = LinearModel(system, jacobian, self.memory.pc, depth)
        if isinstance(jacobian, ReducedJacobian) and self.guard.has(Saving.ACTIVE_SET):
            parts = self.memory.pc, depth, self.path, self.memory.relaxation
            self.linear = BoundedModel(system, jacobian, *parts)
        self.weights = Weights(system, jacobian, self.memory.probes)


class Part:
    """Of one solve."""

    def __init__(self, shared: Shared) -> None:
        self._shared, self._system, self._jacobian = shared, shared.system, shared.jacobian
        self._path, self._linear, self._weights = shared.path, shared.linear, shared.weights
        self._memory, self._guard = shared.memory, shared.guard

    @property
    def _costs(self) -> Costs:
        costs, restart = costs_of(self._jacobian.operations), self._memory.pc.steps_a_digit / 2
        return costs._replace(restart=restart) if restart > 1 else costs
