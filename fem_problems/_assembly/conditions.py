"""Which facets each Dirichlet condition holds on."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._mesh.part import MeshPart
from .._pde import Array

#: A mask of facets, laid out like `t2f`, and the value there. Later ones override earlier ones.
Conditions = list[tuple[Array, Any]]


def conditions(mesh: MeshPart, dirichlet: Mapping[str, Any], fluxes: Collection[str]) -> Conditions:
    """A condition on the whole boundary gives way to fluxes. One on a named part does not."""
    has_flux = np.zeros_like(mesh.boundary("boundary"))
    for name in fluxes:
        has_flux |= mesh.boundary(name)
    found = [
        (mesh.boundary(name) & ~has_flux if name == "boundary" else mesh.boundary(name), value)
        for name, value in dirichlet.items()
    ]
    is_fixed = np.any([mask for mask, _ in found], axis=0) if found else np.False_
    for name in fluxes:
        if not mesh.comm.allreduce(int((mesh.boundary(name) & ~is_fixed).sum())):
            message = f"the flux on {name!r} has no effect: a Dirichlet condition covers all of it"
            warnings.warn(message, stacklevel=3)
    return found
