"""A soap film on a square frame is pushed up by two domes, and held down by a lid with a slope.

A minimal surface between two obstacles, on linear triangles, with algebraic multigrid.
"""

import numpy as np
from skfem import Basis, ElementTriP1, MeshTri

from ...applications.assembly import Pattern, edges
from ...applications.elements import Elements
from ..solver import BoundedSolver

_SIDE, _TENSION, _PRESSURE, _LIFTS = 0.1, 0.05, 0.5, (0.01, 0.015, 0.02)
_DOMES = ((0.3, 0.35, 1.0), (0.7, 0.65, 0.7))


def simulate(resolution):
    mesh = MeshTri.init_tensor(*[edges(_SIDE, 120 * resolution)] * 2)
    elements, frame = Elements(Basis(mesh, ElementTriP1(), intorder=1)), mesh.boundary_nodes()
    load = _PRESSURE * _SIDE**2 / mesh.nelements / 3 * np.bincount(mesh.t.ravel())

    def slope_and_stretch(u):
        slope = elements.gradient(u)
        return slope, np.sqrt(1 + (slope**2).sum(axis=0))

    def residual(u):
        slope, stretch = slope_and_stretch(u)
        f = elements.force(_TENSION * slope / stretch) - load
        f[frame] = u[frame]
        return f

    def jacobian(u):
        slope, stretch = slope_and_stretch(u)
        moduli = np.eye(2)[..., None, None] - slope[:, None] * slope / stretch**2
        return elements.stiffness(_TENSION * moduli / stretch)

    solver = BoundedSolver(
        Pattern(*elements.indices, fixed=frame),
        residual,
        jacobian,
        0,
        "-ksp_type gmres -pc_type gamg -snes_max_it 200",
    )
    x, y = mesh.p / _SIDE
    shape = np.max([top - 16 * ((x - a) ** 2 + (y - b) ** 2) for a, b, top in _DOMES], axis=0)
    for lift in _LIFTS:
        floor = lift * shape
        lid = np.maximum(floor + 2e-3, lift * (0.7 - 0.5 * x))
        solver.set_bounds(floor, lid)
        solver.x.array[:] = solver.x.array_r.clip(floor, lid)
        height = solver.solve()
    return solver.result({"height": height}, _LIFTS)
