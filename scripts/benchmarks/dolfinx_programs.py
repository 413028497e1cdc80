"""DOLFINx programs written for Newton's method: dolfinx_programs.py NAME CELLS [PETSc options]."""

import sys

import petsc4py
from mpi4py import MPI

petsc4py.init(sys.argv)

import numpy as np  # noqa: E402
import ufl  # noqa: E402
from basix.ufl import element, mixed_element  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from dolfinx.fem.petsc import NonlinearProblem  # noqa: E402
from ufl import div, dot, dx, grad, inner  # noqa: E402


def _problem(residual, u, conditions=()):
    problem = NonlinearProblem(residual, u, bcs=list(conditions), petsc_options_prefix="unused_")
    problem.solver.setOptionsPrefix(None)
    problem.solver.setFromOptions()
    return problem


def _side(domain, where):
    return mesh.locate_entities_boundary(domain, domain.topology.dim - 1, where)


def _nodes(space, domain, where):
    return fem.locate_dofs_topological(space, domain.topology.dim - 1, _side(domain, where))


def hyperelastic(n):
    """A neo-Hookean cantilever under its own weight, in 12 load steps."""
    corners = [[0, 0, 0], [5, 1, 1]]
    beam = mesh.create_box(MPI.COMM_WORLD, corners, [5 * n, n, n], mesh.CellType.hexahedron)
    space = fem.functionspace(beam, ("Lagrange", 1, (3,)))
    u, weight = fem.Function(space), fem.Constant(beam, 0.0)
    stretch = ufl.Identity(3) + grad(u)
    volume = ufl.ln(ufl.det(stretch))
    energy = 200 * (inner(stretch, stretch) - 3) - 400 * volume + 300 * volume**2 + weight * u[2]
    residual = ufl.derivative(energy * dx(degree=2), u, ufl.TestFunction(space))
    wall = fem.dirichletbc(np.zeros(3), _nodes(space, beam, lambda x: np.isclose(x[0], 0)), space)
    problem = _problem(residual, u, [wall])
    for weight.value in np.linspace(0.3, 3.6, 12):
        problem.solve()


def navier_stokes(n):
    """The steady lid-driven cavity at a Reynolds number of 400, from rest, with Taylor-Hood."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
    pair = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    space = fem.functionspace(square, mixed_element(pair))
    state = fem.Function(space)
    (u, p), (v, q) = ufl.split(state), ufl.TestFunctions(space)
    residual = inner(grad(u), grad(v)) / 400 + inner(grad(u) * u, v) - p * div(v) - q * div(u)
    velocities = space.sub(0).collapse()[0]
    lid = fem.Function(velocities)
    lid.interpolate(lambda x: [np.isclose(x[1], 1) * (1 - (2 * x[0] - 1) ** 8), 0 * x[0]])
    walls = _nodes((space.sub(0), velocities), square, lambda x: np.full(x.shape[1], True))
    conditions = [fem.dirichletbc(lid, walls, space.sub(0))]
    _problem((residual - 1e-8 * p * q) * dx, state, conditions).solve()


def cahn_hilliard(n):
    """Spinodal decomposition from a random mixture, in 25 Crank-Nicolson steps."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
    space = fem.functionspace(square, mixed_element([element("P", "triangle", 1)] * 2))
    state, before = fem.Function(space), fem.Function(space)
    random = np.random.default_rng(0)
    state.sub(0).interpolate(lambda x: 0.62 + 0.02 * random.random(x.shape[1]))
    state.x.scatter_forward()
    (c, mu), (c0, mu0), (q, v) = ufl.split(state), ufl.split(before), ufl.TestFunctions(space)
    balance = (c - c0) * q + 2.5e-6 * dot(grad(mu + mu0), grad(q))
    potential = (mu - 200 * c * (1 - c) * (1 - 2 * c)) * v - 0.01 * dot(grad(c), grad(v))
    problem = _problem((balance + potential) * dx, state)
    for _ in range(25):
        before.x.array[:] = state.x.array
        problem.solve()


def heat(n):
    """A moving torch on a plate whose conductivity grows with temperature, in 25 steps."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
    space = fem.functionspace(square, ("Lagrange", 1))
    u, before, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    x, centre = ufl.SpatialCoordinate(square), fem.Constant(square, 0.0)
    torch = 80 * ufl.exp(-30 * ((x[0] - centre) ** 2 + (x[1] - 0.5) ** 2))
    residual = ((u - before) / 0.01 - torch) * v + (1 + u**2) * dot(grad(u), grad(v))
    cold = fem.dirichletbc(0.0, _nodes(space, square, lambda x: np.isclose(x[0], 0)), space)
    problem = _problem(residual * dx(degree=2), u, [cold])
    for centre.value in np.linspace(0.3, 0.6, 25):
        before.x.array[:] = u.x.array
        problem.solve()


def p_laplacian(n):
    """One strongly nonlinear solve: a shear-thinning flow along a square duct."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
    space = fem.functionspace(square, ("Lagrange", 2))
    u, v = fem.Function(space), ufl.TestFunction(space)
    viscosity = (1e-3 + dot(grad(u), grad(u))) ** -0.25
    walls = _nodes(space, square, lambda x: np.full(x.shape[1], True))
    residual = (viscosity * dot(grad(u), grad(v)) - 10 * v) * dx(degree=4)
    _problem(residual, u, [fem.dirichletbc(0.0, walls, space)]).solve()


def allen_cahn(n):
    """A shrinking ellipse, in 30 steps of backward Euler that grow by a tenth each."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
    space = fem.functionspace(square, ("Lagrange", 1))
    u, before, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    u.interpolate(lambda x: np.tanh(20 * (0.3 - np.hypot(x[0] - 0.5, 1.5 * (x[1] - 0.5)))))
    step = fem.Constant(square, 0.0)
    residual = ((u - before) / step + 900 * (u**3 - u)) * v + dot(grad(u), grad(v))
    problem = _problem(residual * dx, u)
    for step.value in 5e-5 * 1.1 ** np.arange(30):
        before.x.array[:] = u.x.array
        problem.solve()


if __name__ == "__main__":
    globals()[sys.argv[1]](int(sys.argv[2]))
