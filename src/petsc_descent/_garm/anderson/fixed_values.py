"""Equations uᵢ = bᵢ, as programs write Dirichlet conditions, that the first guess does not meet.

Their eigenvalue of 1 has nothing to do with the size or the sign of the others, and a fit trades
their residual against the rest for the whole solve. Once they hold, every step leaves them alone.
"""

from __future__ import annotations

from ..._petsc import PETSc, calls
from ..._system import System
from .track import Track

#: A row whose product is this close to its argument is the identity's: above the product's error.
IDENTITY_ROW = 1e-6


def meet_fixed_values(system: System, track: Track, product: PETSc.Vec, factor: float) -> bool:
    """`product` is factor × Jf. True if it has moved the track to a point where they hold."""
    now, new = track.now, track.new
    closeness = calls.scaled(IDENTITY_ROW)
    f = now.f.array_r.copy()
    is_fixed = abs(product.array_r - factor * f) < closeness * abs(factor * f)
    new.f.array = f * is_fixed
    if not (violation := system.norm(new.f)):
        return False
    new.u.waxpy(-1, new.f, now.u)
    system.evaluate(new)
    system.measure(new)
    left = system.sum_over_ranks(float((abs(new.f.array_r[is_fixed]) ** 2).sum())) ** 0.5
    # A row that matched by chance depends on other unknowns, and still does not hold.
    if not left < closeness * violation or track.is_overshoot(new.norm):
        return False
    track.accept(new.norm)
    return True
