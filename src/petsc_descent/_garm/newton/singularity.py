"""Whether the Jacobian at the first guess is singular, though no pivot need be zero.

Newton's step is then a null vector, whose length and sign come from rounding. The proof is a v
with |Jv| ≤ ε|J||v| in every row: changing each entry of J by that share makes it singular (Oettli
and Prager). No unit of an unknown or an equation changes that, and u does not enter.
"""

from __future__ import annotations

import math

import numpy as np

from ..._jacobian import Jacobian
from ..._linalg.eigenvalues import fill_with_noise
from ..._petsc import PETSc, calls
from ..._system import Point, System
from ..weights import Array, Probes

SINGULAR_START = "singular first Jacobian"
#: An entry of the step is in doubt if the last digits of J can change it by this share.
_IN_DOUBT = 0.3
#: What is left of the terms of a row by a computed null vector, and by an exact one.
_COMPUTED, _EXACT = 1e-12, 1e-14
#: Such a step is longer than any sound one by far more than this, so later solves seldom look.
_LONGER = 1e3
_LAST_SOUND = "length of a sound first step"


def note_singularity(
    system: System, jacobian: Jacobian, start: Point, step: PETSc.Vec, length: float
) -> None:
    """Sets the finding `SINGULAR_START`. `step` is Newton's from the first guess, before any line
    search, and its `length` is infinite if the linear solve has failed.
    """
    longest = (
        math.inf if jacobian.starts_regular else _LONGER * system.lasting.get(_LAST_SOUND, 0.0)
    )
    if length < longest or not _has_products(jacobian):
        return
    mark, products = system.mark(), _Products(system, jacobian)
    is_unsolved = length == math.inf or not products.show_a_gain(start, step)
    if jacobian.is_direct or length == math.inf:  # a KSP around the factors only adds noise
        jacobian.precondition(start.f, step := system.vector())
    is_singular = system.norm(step) < math.inf and products.show_a_null_vector(step)
    if is_unsolved and not is_singular:
        is_singular = products.show_an_empty_row_or_a_free_constant()
    system.release(mark)
    if is_singular:
        system.findings[SINGULAR_START] = True
    elif length < math.inf:
        system.lasting[_LAST_SOUND] = length


def sizes_of_terms(system: System, jacobian: Jacobian, v: Array | float) -> Array:
    """About |J||v|. The terms of a row may cancel for one choice of signs, but hardly for three."""
    probes = Probes()
    return np.max([abs(probes.respond(system, jacobian, k, v)) for k in range(3)], axis=0)


def _has_products(jacobian: Jacobian) -> bool:
    """That are exact, and leave the program alone."""
    is_differenced = jacobian.operations.is_matrix_free
    return jacobian.can_multiply and not (is_differenced or jacobian.needs_own_ksp)


class _Products:
    def __init__(self, system: System, jacobian: Jacobian) -> None:
        self._system, self._jacobian = system, jacobian
        self._v, self._image = system.vector(), system.vector()

    def show_a_gain(self, start: Point, step: PETSc.Vec) -> bool:
        """A factorization that mends its zero pivots gives a step that solves nothing."""
        self._jacobian.multiply(step, self._image)
        self._image.axpy(-1, start.f)
        return self._system.norm(self._image) < start.norm / 2

    def show_a_null_vector(self, step: PETSc.Vec) -> bool:
        """Among the entries of the step that rounding decides, since other fields may be sound."""
        v, image = self._v, self._image
        step.copy(v)
        image.array[:] = calls.epsilon() * self._terms() * np.sign(step.array_r)
        self._jacobian.precondition(image, v)
        v.array[:] = step.array_r * (abs(v.array_r) > _IN_DOUBT * abs(step.array_r))
        for _ in range(2):  # Entries that should be zero are in doubt too: drop them, once.
            if not self._any(v.array_r):
                return False
            if not self._any(is_left := self._rows_left(_COMPUTED)):
                return True
            v.array[is_left] = 0
        return False

    def show_an_empty_row_or_a_free_constant(self) -> bool:
        """A zero pivot alone proves nothing, since PETSc's factorizations exchange no rows."""
        self._v.set(1)
        # Under bounds, the rows that they hold are empty.
        if self._system.bounds is None and self._any(self._terms() == 0):
            return True
        return not self._any(self._rows_left(_EXACT)) and not self._is_constant_declared()

    def _is_constant_declared(self) -> bool:
        """As a null space, which is then taken out of all that the preconditioner gives."""
        fill_with_noise(self._v)
        self._jacobian.precondition(self._v, image := self._image)
        size = image.norm(PETSc.NormType.NORM_1)
        return bool(abs(image.sum()) <= calls.scaled(_COMPUTED) * size < math.inf)

    def _terms(self) -> Array:
        return sizes_of_terms(self._system, self._jacobian, self._v.array_r)

    def _rows_left(self, share: float) -> Array:
        self._jacobian.multiply(self._v, self._image)
        return ~(abs(self._image.array_r) <= calls.scaled(share) * self._terms())

    def _any(self, entries: Array) -> bool:
        return self._system.on_any_rank(bool(entries.any()))
