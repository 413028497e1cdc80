"""Values that are known only at the cells' quadrature points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._mesh.shapes import Shape, values_at
from .._pde import Array
from .patches import Patch, Rule

# Points that determine a polynomial only this poorly get one of lower degree.
_WORST_CONDITION = 1e3


class QuadratureField(NamedTuple):
    rule: Rule
    #: (…, points, cells). It is replaced, never changed, so that a result can keep it.
    values: Array
    #: If so, the third axis from the end has the value and then each derivative.
    has_gradient: bool = False

    def on(self, patch: Patch, degree: int) -> Array:
        """At other points than its own, as on a facet, it is fitted up to this degree."""
        values, points = self.values[..., patch.cells], patch.rule.points
        if not np.array_equal(points, self.rule.points):
            values = fit(patch.mesh.shape, self.rule, degree, points) @ values
        values.flags.writeable = False  # or a form could change it with +=
        return values


def fit(shape: Shape, rule: Rule, degree: int, points: Array) -> Array:
    """The matrix from values at the rule's points to their least-squares polynomial's at these."""
    roots = np.sqrt(abs(rule.weights))
    for element in map(shape.element, range(min(degree, len(shape.lagrange)), 0, -1)):
        basis = roots[:, None] * values_at(element, rule.points)
        if len(basis) >= basis.shape[1] and np.linalg.cond(basis) < _WORST_CONDITION:
            return values_at(element, points) @ np.linalg.pinv(basis) * roots
    return np.tile(rule.weights / rule.weights.sum(), (points.shape[1], 1))
