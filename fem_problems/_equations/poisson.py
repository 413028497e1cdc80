import numpy as np

from .._pde import PDE, Array


def _bump(x: Array) -> Array:
    return np.sin(np.pi * x).prod(axis=0)


def poisson() -> PDE:
    """−Δu = 2π² sin(πx) sin(πy), with u = 0 on the boundary of the unit square."""
    return PDE(load=lambda x: len(x) * np.pi**2 * _bump(x), exact=_bump)
