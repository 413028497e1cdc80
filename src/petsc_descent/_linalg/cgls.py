"""CGLS: CG on AᴴAx = Aᴴb, with the residual kept as Ax − b.

Its iterates are LSQR's. They are not smoothed, since a small Aᴴr says little of the error.
"""

from __future__ import annotations

import itertools
from collections.abc import Generator

import numpy as np

from .._petsc import PETSc
from .._system import Breakdown, Failure, Point, System, require_finite
from .eigenvalues import fill_with_noise

#: Columns further apart than this in size cost least squares four digits, and are worth scaling.
#: Scaling even ones would only spoil the shortest answer of a system of deficient rank.
UNEVEN_COLUMNS = 100.0
#: Products that measure each column to within a factor of two or so.
COLUMN_PROBES = 8


def least_squares_steps(system: System, regularises: bool) -> Generator[Point, bool | None, None]:
    point = system.start(in_place=True)
    direction, (image, residual) = system.vector(), system.range_vectors()
    weight, is_fresh = 0.0, True
    # Scaling would change which x is the shortest, and what an early stop leaves out.
    may_scale = image.getSize() >= point.u.getSize() and not (regularises or system.preconditioned)
    scaling = None
    for count in itertools.count():
        # Only rounding can make it take more steps than there are unknowns.
        if may_scale and count == point.u.getSize() and (scaling := _column_scaling(system)):
            system.counts["scalings of the columns"] += 1
            scaled, is_fresh = system.vector(), True
        if scaling is None:
            z = system.direction(point)
        else:
            (z := scaled).pointwiseMult(scaling, point.f)
        last, weight = weight, system.measure(point, (point.f, z))[0].real
        if (yield point):
            system.evaluate(point)
            is_fresh = True
            continue
        if is_fresh:
            z.copy(direction)
        else:
            direction.aypx(weight / last, z)
        system.forward(direction, image)
        require_finite(weight, square := image.dot(image).real)
        if not (square and weight):
            raise Breakdown(Failure.STALLED, "the residual gives no direction")
        point.u.axpy(-weight / square, direction)
        residual.axpy(-weight / square, image)
        system.backward(residual, point.f)
        point.recurred, point.z_is_current, is_fresh = True, False, False


def _column_scaling(system: System) -> PETSc.Vec | None:
    """The inverse squares of the columns' sizes, from products alone. None if they are even."""
    squares, product, noise = system.vector(), system.vector(), system.range_vectors()[0]
    squares.set(0)
    for seed in range(COLUMN_PROBES):
        fill_with_noise(noise, seed)
        system.backward(noise, product)
        squares.array[:] += abs(product.array_r) ** 2
    largest = squares.max()[1]
    squares.array[:] = largest / np.where(squares.array_r == 0, largest, squares.array_r)
    return squares if UNEVEN_COLUMNS**2 < squares.max()[1] < np.inf else None
