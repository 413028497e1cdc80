"""A membrane under a rising pressure settles on a bumpy floor: the classical obstacle problem.

The equation is linear, so all the work is in finding the contact. A DMDA gives it multigrid.
"""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import diags, kronsum

from ..applications.assembly import Pattern
from .solver import BoundedSolver

_SIDE, _TENSION, _PRESSURES = 1.0, 500.0, (150.0, 300.0, 600.0)


def simulate(resolution):
    nodes = 8 * max(round(24 * resolution), 1) + 1
    spacing = _SIDE / (nodes + 1)
    line = diags([-_TENSION, 2 * _TENSION, -_TENSION], [-1, 0, 1], (nodes, nodes))
    stiffness = kronsum(line, line, "coo")
    pattern, entries = Pattern(stiffness.row, stiffness.col), stiffness.data
    stiffness = stiffness.tocsr()
    y, x = (np.indices((nodes, nodes)).reshape(2, -1) + 1) * spacing / _SIDE
    load = np.zeros(x.size)
    solver = BoundedSolver(
        pattern,
        lambda u: stiffness @ u + load,
        lambda _: entries,
        0,
        "-ksp_type cg -pc_type mg -pc_mg_levels 4 -pc_mg_galerkin both -snes_max_it 200",
        PETSc.DMDA().create(sizes=(nodes, nodes), stencil_width=1, comm=PETSc.COMM_SELF),
    )
    solver.set_bounds(-0.012 + 0.004 * np.sin(9 * x) * np.cos(7 * y) - 0.004 * x)
    for pressure in _PRESSURES:
        load[:] = pressure * spacing**2
        deflection = solver.solve()
    return solver.result({"deflection": deflection}, _PRESSURES)
