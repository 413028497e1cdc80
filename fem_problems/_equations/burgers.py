import numpy as np

from .._pde import PDE, Array, SuggestedStart

_VISCOSITY = 0.02


def _profile(s: Array) -> tuple[Array, Array, Array]:
    """s tanh((1 − s)/κ) and its first two derivatives."""
    layer = np.tanh((1 - s) / _VISCOSITY)
    slope = -(1 - layer**2) / _VISCOSITY
    return s * layer, layer + s * slope, 2 * slope * (1 + s * layer / _VISCOSITY)


def _exact(x: Array) -> Array:
    return _profile(x[0])[0] * _profile(x[1])[0]


def _load(x: Array) -> Array:
    (p, dp, ddp), (q, dq, ddq) = _profile(x[0]), _profile(x[1])
    return -_VISCOSITY * (ddp * q + p * ddq) + p * q * (dp * q + p * dq)


def _flux(u: Array, grad: Array) -> Array:
    return _VISCOSITY * grad


def burgers() -> PDE:
    """−κΔu + u ∂u/∂x + u ∂u/∂y = s with κ = 0.02, and u = 0 on the boundary of the unit square.

    The solution is xy tanh((1 − x)/κ) tanh((1 − y)/κ). Starts without the convection.
    """
    return PDE(
        flux=_flux,
        source=lambda u, grad: -u * (grad[0] + grad[1]),
        load=_load,
        exact=_exact,
        start=SuggestedStart(flux=_flux, load=_load),
    )
