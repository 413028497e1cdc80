"""One measurement for whole_command.py: a large PDE with a kink or in SI units, by its name."""

import json
import sys

import numpy as np
from mpi4py import MPI

import fem_problems as fem

#: The PDE, its degree, and the squares along a side.
CASES = {
    "kink in the conductivity": (
        fem.PDE(flux=lambda u, grad: (1 + 9 * np.maximum(u - 0.3, 0)) * grad, load=10.0),
        2,
        354,
    ),
    "obstacle by a penalty": (
        fem.PDE(source=lambda u, grad: -1e4 * np.maximum(u - 0.4, 0), load=10.0),
        3,
        236,
    ),
    "radiating plate in kelvin": (
        fem.PDE(
            flux=lambda u, grad: (54 - 0.02 * u) * grad,
            load=5e4,
            dirichlet={"left": 300.0},
            robin={"right": lambda u: 5.67e-8 * (300.0**4 - u**4)},
        ),
        3,
        236,
    ),
    "gas in layered rock in pascal": (
        fem.PDE(
            flux=lambda u, grad, x: (
                np.where(x[1] + x[0] / 5 > 0.6, 1e-12, 1e-14) * (u + 1e5) * grad
            ),
            dirichlet={"left": 1e7, "right": 2e6},
        ),
        2,
        354,
    ),
}

if __name__ == "__main__":
    pde, degree, squares = CASES[sys.argv[1]]
    problem = fem.Problem(pde, fem.unit_square(squares), degree)
    figures = {"unknowns": problem.unknowns, "norm": problem.solve().norm()}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
