"""What the assembler sums: terms, each of which gives the shares of some cells."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from .._pde import Array
from .exchange import NodeValues
from .matrices import CellMatrices

#: Nodes and amounts, each (slots, cells).
Shares = Iterable[tuple[Array, Array]]


class State(NamedTuple):
    values: NodeValues
    #: ∂u/∂t, in a time step.
    rates: NodeValues | None = None
    #: What the rates change by when the values change by 1.
    shift: float = 0.0
    #: If it is given, the forms are the same for as long as it is.
    version: int | None = None


class Term(Protocol):
    def is_affine(self) -> bool:
        """Whether it is known to be."""

    def shares(self, state: State) -> Shares: ...

    def matrices(self, state: State) -> CellMatrices: ...
