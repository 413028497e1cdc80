"""What a PDE is: pointwise physics and boundary conditions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
#: (u, grad) or (u, grad, x) → value. grad[i] and x[i] have the shape of u.
Pointwise = Callable[..., Any]
#: A number, or a function of x.
Field = float | Callable[..., Any]


def diffusion(u: Array, grad: Array) -> Array:
    return grad


@dataclass(frozen=True, kw_only=True)
class PDE:
    """capacity ∂u/∂t − ∇·flux(u, ∇u, x) = source(u, ∇u, x) + load(x).

    flux: one component for each dimension; ∇u by default.
    source, load: the load is the part that does not depend on u, and is integrated only once.
    dirichlet: values of u by name, as for a `WeakForm`. "boundary" names the whole boundary. Where
        two overlap, the later one holds. The default is 0 on the whole boundary.
    neumann: values of flux·n by boundary name. Those parts are left out of a Dirichlet condition
        on "boundary". A boundary in neither has no flux.
    robin: the same, as functions of (u) or (u, x), linear or not.
    capacity: counts only in time steps. Like the load, it may be a dictionary by subdomain.
    parameters: by name, numbers, functions of x, or dictionaries of those by subdomain. Each of
        the functions above gets those that it names among its arguments, and `t`, the time.
    point_loads: by coordinates, numbers or functions.
    history, update: as for a `WeakForm`. The functions above name the history as they do
        parameters.
    exact: the solution, if known.
    start: a linear PDE with a symmetric positive definite operator and the same Dirichlet
        boundaries, whose solution is the initial guess. The default guess is 0.
    """

    flux: Pointwise = diffusion
    source: Pointwise | None = None
    load: Field | Mapping[str, Field] = 0.0
    dirichlet: Any = field(default_factory=lambda: {"boundary": 0.0})
    neumann: Mapping[str, Field] = field(default_factory=dict)
    robin: Mapping[str, Pointwise] = field(default_factory=dict)
    capacity: Field | Mapping[str, Field] = 1.0
    parameters: Mapping[str, Any] = field(default_factory=dict)
    exact: Field | None = None
    start: PDE | None = None
    point_loads: Mapping[Any, Field] = field(default_factory=dict)
    history: Mapping[str, Any] = field(default_factory=dict)
    update: Any = None


class SuggestedStart(PDE):
    """A built-in PDE's start, which a large solve may replace by a better one."""
