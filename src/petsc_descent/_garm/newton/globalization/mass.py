"""The diagonal D of the flow D du/dt = −f(u).

It is J's own, so that no unit of an unknown or an equation changes the flow. A row with a zero
there, as a saddle point has, is a constraint and gets none.
"""

from __future__ import annotations

import numpy as np

from ...._jacobian import Jacobian
from ...._system import System
from ...weights import Array, Probes
from ..singularity import sizes_of_terms

#: Fewer rows than one in so many are no field of their own, but an inflow or a hot spot.
_A_FIELD = 16


class Mass:
    def __init__(self, system: System, jacobian: Jacobian, probes: Probes) -> None:
        self._system, self._jacobian, self._probes = system, jacobian, probes
        #: Those of the first Jacobian with no row of zeros. Later ones never fall below them.
        self._least: Array | None = None
        self.sizes: Array = np.zeros(0)
        self.signs: Array = np.zeros(0)

    def update(self, negligible: float = 0.0) -> None:
        """For the stored J, whose entries count as zero up to `negligible`."""
        system, diagonal = self._system, self._diagonal()
        diagonal[abs(diagonal) <= negligible] = 0
        sizes = abs(diagonal) if self._least is None else np.maximum(abs(diagonal), self._least)
        is_empty = sizes == 0
        if system.on_any_rank(bool(is_empty.any())):
            is_empty &= self._terms() <= negligible
            count = self._count(sizes)
            sizes[is_empty] = system.sum_over_ranks(sizes.sum()) / count if count else 1.0
        self.sizes = sizes
        if self._least is None:
            self.signs = np.where(self._are_negated(diagonal), -1.0, 1.0)
            self._least = None if system.on_any_rank(bool(is_empty.any())) else sizes

    def start_again(self, negligible: float) -> None:
        self._least = None
        self.update(negligible)

    def _count(self, entries: Array) -> float:
        return self._system.sum_over_ranks(int(np.count_nonzero(entries)))

    def _terms(self) -> Array:
        return sizes_of_terms(self._system, self._jacobian, np.ones(1))

    def _diagonal(self) -> Array:
        """Where no matrix has entries, products give its size, and a sum of them its sign."""
        if (diagonal := self._jacobian.leading_diagonal()) is not None:
            return np.where(np.isfinite(diagonal), diagonal, 0)
        terms = self._terms()
        votes = np.sign(self._probes.quotients(self._system, self._jacobian).real).sum()
        return terms if self._system.sum_over_ranks(votes) >= 0 else -terms

    def _are_negated(self, diagonal: Array) -> Array:
        """The equations that are written as −f. Their couplings oppose the diagonal, as those of
        diffusion do, where an instability has made only the diagonal negative.
        """
        system, jacobian, is_negative = self._system, self._jacobian, diagonal < 0
        if not system.on_any_rank(bool(is_negative.any())):
            return is_negative
        is_fixed = self._probes.fixed_rows(system, jacobian)
        coupled = self._count(~is_fixed)
        is_doubtful = is_negative & ~is_fixed
        mark, indicator, image = system.mark(), system.vector(), system.vector()
        indicator.array[:] = is_doubtful
        jacobian.multiply(indicator, image)
        excess = (image.array_r.real[is_doubtful] / diagonal[is_doubtful] - 1).sum()
        system.release(mark)
        count, excess = self._count(is_doubtful), system.sum_over_ranks(excess)
        # A field of algebraic equations has many rows, and no couplings to show.
        is_convention = count >= coupled / _A_FIELD and (
            excess < 0 or (excess == 0 and count >= _A_FIELD)
        )
        return is_negative & (is_fixed | is_convention) & bool(coupled)
