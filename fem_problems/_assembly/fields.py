"""What solvers need to know of a system: its fields, and a solid's rigid motions."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._pde import Array
from .space import Space

# A motion that keeps less than this of its length is among the earlier ones.
_DEPENDENT = 1e-10


def largest_by_field(space: Space, u: PETSc.Vec) -> Array:
    """Of the sizes of the unknowns, over all ranks."""
    sizes, fields = abs(u.array_r), range(len(space.layout.fields))
    largest = np.array([sizes.max(initial=0, where=space.field_of == field) for field in fields])
    space.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    return largest


def range_by_field(space: Space, u: PETSc.Vec) -> Array:
    """The greatest unknown less the least, over all ranks, in the component where that is most."""
    values, components = u.array_r.real, range(len(space.layout.components))
    ends = np.array(
        [
            [side.max(initial=-np.inf, where=space.component_of == k) for k in components]
            for side in (values, -values)
        ]
    )
    space.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    counts = np.cumsum([len(field) for field in space.layout.fields])
    return np.array([part.max(initial=0) for part in np.split(ends.sum(axis=0), counts[:-1])])


def sum_by_field(space: Space, values: Array) -> Array:
    """Of a value for each unknown, over all ranks."""
    sums = np.bincount(space.field_of, values, len(space.layout.fields)).astype(float)
    space.comm.Allreduce(MPI.IN_PLACE, sums)
    return sums


def rigid_motions(space: Space, field: int) -> PETSc.NullSpace | None:
    """Of a field that has a component for each dimension."""
    layout, dimension = space.layout, space.mesh.dimension
    if dimension == 1 or layout.field_shape(layout.fields[field]) != (dimension,):
        return None

    def rotation(i: int, j: int) -> Any:
        return lambda x: [x[j] if k == i else -x[i] if k == j else 0 for k in range(dimension)]

    motions = [
        *np.eye(dimension),
        *itertools.starmap(rotation, itertools.combinations(range(dimension), 2)),
    ]
    inside = space.field_of == field
    basis: list[PETSc.Vec] = []
    for motion in motions:
        fields = [motion if k == field else None for k in range(len(layout.fields))]
        whole = space.interpolate(fields if layout.is_composite else motion)
        mode = PETSc.Vec().createWithArray(whole.array_r[inside], comm=space.comm)
        whole.destroy()
        length = mode.norm()
        for earlier in basis * 2:
            mode.axpy(-mode.dot(earlier), earlier)
        if mode.normalize() > _DEPENDENT * length:
            basis.append(mode.copy())
        mode.destroy()
    modes = PETSc.NullSpace().create(vectors=basis, comm=space.comm) if basis else None
    for mode in basis:
        mode.destroy()
    return modes


def unknowns_of(space: Space, field: int) -> PETSc.IS:
    numbers = space.numbers[: space.owned][space.field_of == field]
    return PETSc.IS().createGeneral(numbers, comm=space.comm)


def splits(space: Space) -> list[PETSc.IS]:
    """The unknowns of each field, or of each component if there is one field."""
    layout, numbers = space.layout, space.numbers[: space.owned]
    if len(layout.fields) == 1:
        masks = (space.component_of == index for index in range(len(layout.components)))
        return [PETSc.IS().createGeneral(numbers[mask], comm=space.comm) for mask in masks]
    found = []
    for index, field in enumerate(layout.fields):
        inside = space.field_of == index
        found.append(unknowns := unknowns_of(space, index))
        if len(field) > 1 and space.has_whole_nodes(inside, len(field)):
            unknowns.setBlockSize(len(field))
        if modes := rigid_motions(space, index):
            unknowns.compose("nearnullspace", modes)
            modes.destroy()
    return found
