from collections.abc import Sequence

from .._pde import PDE


def convection_diffusion(velocity: Sequence[float] = (1.0, 1.0)) -> PDE:
    """−Δu + c·∇u = 10, with u = 0 on the boundary. The velocity c lies in the xy-plane."""
    cx, cy = velocity
    return PDE(source=lambda u, grad: -cx * grad[0] - cy * grad[1], load=10.0)
