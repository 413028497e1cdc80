"""Bratu's equation −Δu = 2eᵘ on an annulus: python bratu.py annulus.msh"""

import sys

import numpy as np
from mpi4py import MPI

import fem_problems as fem
from petsc_descent import GARM

pde = fem.PDE(source=lambda u, grad: 2 * np.exp(u), dirichlet={"inter": 0, "exter": 0})
problem = fem.Problem(pde, fem.read_mesh(sys.argv[1], refine=1), degree=2)
u = problem.solve(GARM())
problem.write("bratu.vtu", u)
largest = u.max()[1]
if MPI.COMM_WORLD.rank == 0:
    print("largest value", largest)
