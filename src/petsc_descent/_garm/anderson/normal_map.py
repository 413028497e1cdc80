"""Bounds for steps on the residual, by Robinson's normal map.

With P the projection onto the bounds, Pz solves the bounded problem where z is a root of

    G(z) = f(Pz) + c (z − Pz),        c > 0.

G is continuous, as the reduced residual is not, and z is free. So the steps, their differences
and their probes need know nothing of the bounds, and never evaluate f outside them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing

import numpy as np

from ..._bounds import Array, Bounds
from ..._linalg.derivative import Derivative
from ..._linalg.eigenvalues import fill_with_noise
from ..._methods.base import Iterates
from ..._petsc import PETSc
from ..._system import Point, System, View


def within_bounds(
    system: System,
    bounds: Bounds,
    now: Point,
    new: Point,
    steps: Callable[[System, tuple[Point, Point]], Iterates],
) -> Iterates:
    """The points that follow `now`, which has been evaluated."""
    mapped = _NormalMap(system, bounds)
    start, spare = _Preimage(system, now), _Preimage(system, new)
    mapped.begin(start, spare)
    with closing(steps(mapped, (start, spare))) as iterates:
        next(iterates)
        for point in iterates:
            assert isinstance(point, _Preimage)
            system.measure(point.image)
            yield point.image


class _Preimage(Point):
    """z and G(z). Its image is Pz with the reduced residual."""

    __slots__ = ("image",)

    def __init__(self, system: System, image: Point) -> None:
        super().__init__(system.vector(), system.vector())
        self.image = image


class _NormalMap(View):
    linear = False

    def __init__(self, outer: System, bounds: Bounds) -> None:
        super().__init__(outer)
        self._outer, self._bounds, self._probe = outer, bounds, outer.point()
        self.learnt, self.tolerances = outer.learnt, outer.tolerances
        self.checks_steps, self.monitored = outer.checks_steps, outer.monitored
        self.preconditioned = False
        #: c, for all rows or for each.
        self._slope: float | Array = 0.0

    def begin(self, start: _Preimage, spare: Point) -> None:
        """c is the slope of f, so that an active unknown is no stiffer than a free one."""
        image, sizes = start.image, self._outer.diagonal_sizes()
        image.u.copy(start.u)
        image.raw.copy(start.f)
        self._slope = self._typical_slope(start, spare) if sizes is None else sizes
        self.preconditioned = self._outer.preconditioned
        # An active unknown starts where its row of G is zero, or on its way to the bound.
        start.u.array[:] -= (image.raw.array_r - image.f.array_r) / self._slope
        projected = self._bounds.project(start.u.array_r.copy())
        if self.on_any_rank(not np.array_equal(projected, image.u.array_r)):
            self.evaluate(start)
        else:
            image.f.copy(start.f)

    def _typical_slope(self, start: _Preimage, spare: Point) -> float:
        """From one difference along noise, which points inward on the bounds."""
        bounds, u, image = self._bounds, start.u.array_r.real, start.image
        mark, noise = self.mark(), self.vector()
        fill_with_noise(noise)
        inward = abs(noise.array_r) * bounds.inward(u)
        np.copyto(noise.array, inward, where=(u == bounds.lower) | (u == bounds.upper))
        noise.scale(1 / self.norm(noise))
        increment = Derivative(self, start, iter((spare.u,)))(noise, spare.f)
        self.release(mark)
        return self.norm(spare.f) / abs(increment) or image.norm / (self.norm(image.u) or 1.0)

    def _add_raw(self, excess: PETSc.Vec, image: Point) -> None:
        """From z − Pz to G."""
        values = excess.array
        values *= self._slope
        values += image.raw.array_r

    def start(self, in_place: bool = False) -> Point:
        raise TypeError("the normal map starts from a given point")

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        u.copy(self._probe.u)
        self._outer.evaluate_unchecked(self._probe)
        out.waxpy(-1, self._probe.u, u)
        self._add_raw(out, self._probe)

    def evaluate(self, point: Point) -> None:
        assert isinstance(point, _Preimage)
        image = point.image
        self._bounds.project(point.u.copy(image.u).array)
        point.f.waxpy(-1, image.u, point.u)
        self._outer.evaluate(image)
        if self.checks_steps:  # which may have moved the image
            point.u.waxpy(1, point.f, image.u)
        self._add_raw(point.f, image)
        point.z_is_current = False

    def precondition(self, f: PETSc.Vec, out: PETSc.Vec, at: PETSc.Vec) -> None:
        """The slope of G is J's for the unknowns within the bounds, and c for the others."""
        outside, inside = self._bounds.outside(at.array_r), self._probe.f
        np.multiply(f.array_r, ~outside, out=inside.array)
        self._outer.precondition(inside, out, at)
        np.divide(f.array_r, self._slope, out=out.array, where=outside)

    def rebuild_preconditioner(self, at: Point) -> bool:
        assert isinstance(at, _Preimage)
        at.z_is_current = False
        return self._outer.rebuild_preconditioner(at.image)

    def drop_preconditioner(self) -> bool:
        is_dropped = self._outer.drop_preconditioner()
        self.preconditioned = self._outer.preconditioned
        return is_dropped
