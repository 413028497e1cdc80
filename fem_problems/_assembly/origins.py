"""What a vector remembers: its space, its Dirichlet values, and of a result, when it was found.

A PETSc vector holds only the unknowns. The rest is composed with it, since PETSc hands composed
objects on to copies, sums and multiples.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._pde import Array
from .layout import FiniteElementField
from .space import Space

_KEY = "fem_problems"


class Moment(NamedTuple):
    """All that the equations depend on, apart from the unknowns."""

    #: The time and the history are among them.
    parameters: Mapping[str, Any]
    version: int
    #: The time of a steady solve, if the user has set one.
    steady_time: Any
    fixed: Array
    #: Counts the accepted results and the calls of `set`, also across a restart.
    step: int
    #: At every local node, after a time step.
    rates: Array | None = None
    #: The history and `dt` as the step itself saw them.
    solved_with: Mapping[str, Any] = {}


class _Origin(NamedTuple):
    space: Space
    fixed: Array | None
    moment: Moment | None
    checksum: int


def _checksum(u: PETSc.Vec) -> int:
    return int(u.array_r.view(np.uint32).sum(dtype=np.uint64))


def marked(
    u: PETSc.Vec, space: Space, fixed: Array | None, moment: Moment | None = None
) -> PETSc.Vec:
    """`fixed` are the values at the fixed nodes that u's own go with, if those are known."""
    carrier = PETSc.IS().createStride(0, comm=PETSc.COMM_SELF)
    carrier.setAttr(_KEY, _Origin(space, fixed, moment, _checksum(u) if moment else 0))
    u.compose(_KEY, carrier)
    return u


def _origin(u: Any) -> _Origin | None:
    carrier = u.query(_KEY) if isinstance(u, PETSc.Vec) and u else None
    return None if carrier is None else carrier.getAttr(_KEY)


def _unchanged_moment(u: PETSc.Vec, origin: _Origin | None) -> Moment | None:
    if origin is None or origin.moment is None:
        return None
    has_changed = origin.space.comm.allreduce(int(_checksum(u) != origin.checksum))
    return None if has_changed else origin.moment


def moment_of(u: Any, space: Space) -> Moment | None:
    """If it is a result of this space, and its values have not changed since."""
    origin = _origin(u)
    return _unchanged_moment(u, origin) if origin and origin.space is space else None


def _space_of(u: Any, space: Space) -> Space:
    """A vector that no problem has made is taken to be this space's."""
    origin = _origin(u)
    own = origin.space if origin else space
    if own is not space and not space.shares_mesh_with(own):
        raise ValueError(
            "the vector is of a problem on another mesh. Give both problems the same distributed "
            "mesh, or carry its values over with gather or probe"
        )
    if not isinstance(u, PETSc.Vec) or not u or u.getSize() != own.size:
        raise ValueError(f"u must be a PETSc vector of this problem's {space.size} unknowns")
    if not origin and space.comm.allreduce(int(u.getLocalSize() != own.owned)):
        raise ValueError("u is not divided among the ranks as this problem's vectors are")
    return own


def check_unknowns(u: PETSc.Vec, space: Space) -> None:
    """Where a vector is used entry by entry."""
    if (origin := _origin(u)) and not space.is_numbered_as(origin.space):
        raise ValueError(
            "the vector is of another problem, with other unknowns: convert it with interpolate"
        )


def field_of(u: PETSc.Vec, space: Space) -> FiniteElementField:
    """A vector of any problem on this space's mesh, with that problem's Dirichlet values."""
    own, moment = _space_of(u, space), _unchanged_moment(u, _origin(u))
    with own.fixing(moment.fixed if moment else own.fixed):
        return FiniteElementField(own.layout, own.cell_values(u))


def is_own(u: PETSc.Vec, space: Space) -> bool:
    """Whether it holds this space's unknowns, and is no result of another."""
    own = _space_of(u, space)
    return own is space or (space.is_numbered_as(own) and not moment_of(u, own))


def fixed_values_of(u: PETSc.Vec, space: Space) -> Array:
    """Those that a vector of this space's unknowns was made with. Where that is not known, a
    zero vector goes with zeros, and any other with the present ones.
    """
    origin = _origin(u)
    if origin and origin.fixed is not None and space.is_numbered_as(origin.space):
        return origin.fixed
    return space.fixed * (u.norm() != 0)
