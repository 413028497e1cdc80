"""Heat flows in at the top of a cube whose conductivity is 1 + u: python heated_cube.py cube.msh"""

import sys

import numpy as np
from mpi4py import MPI

import fem_problems as fem
from petsc_descent import GARM

pde = fem.PDE(
    flux=lambda u, grad: (1 + u) * grad,
    dirichlet={"bottom": 0},
    neumann={"top": 1.5},  # the other sides are insulated
    exact=lambda x: np.sqrt(1 + 3 * x[2]) - 1,
)
problem = fem.Problem(pde, fem.read_mesh(sys.argv[1], refine=1), degree=2)
u = problem.solve(GARM())
problem.write("cube.vtu", u)
error = problem.error(u)
if MPI.COMM_WORLD.rank == 0:
    print("error", error)
