import numpy as np

from .._pde import PDE, SuggestedStart


def elliptic() -> PDE:
    """−∇·((1 + u²)∇u) + u = 4π², with u = 0 on the boundary. Starts without the u² term."""
    load = 4 * np.pi**2
    return PDE(
        flux=lambda u, grad: (1 + u * u) * grad,
        source=lambda u, grad: -u,
        load=load,
        start=SuggestedStart(source=lambda u, grad: -u, load=load),
    )
