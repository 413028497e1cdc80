"""Meshes and forms for the tests of `WeakForm`."""

from dataclasses import replace

import numpy as np
import skfem
from skfem.helpers import ddot, div, dot, grad, mul, sym_grad

from support import WORLD, gathered


def named(mesh):
    sides = {"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > 1 - 1e-9}
    halves = {"near": lambda x: x[0] < 0.5, "far": lambda x: x[0] > 0.5}
    return mesh.with_boundaries(sides).with_subdomains(halves)


def box(kind, n=2):
    ticks = np.linspace(0, 1, n + 1)
    if kind is skfem.MeshLine1:
        return named(skfem.MeshLine(ticks))
    return named(kind.init_tensor(*[ticks] * kind.elem.refdom.dim()))


def bent(mesh, curved_kind=None):
    """With its names, and with no two cells alike."""
    moved = mesh if curved_kind is None else curved_kind.from_mesh(mesh)
    points = moved.doflocs + 0.06 * np.sin(3 * np.roll(moved.doflocs, 1, axis=0) + moved.doflocs)
    return replace(moved, doflocs=points, _boundaries=mesh.boundaries, _subdomains=mesh.subdomains)


@skfem.LinearForm
def scalar(v, w):
    return (1 + w.u**2 + w.h) * dot(grad(w.u), grad(v)) + (w.u - np.cos(w.x[0])) * v


@skfem.LinearForm
def radiation(v, w):
    return (w.u**3 - w.x[0] * w.n[0] + w.h * dot(grad(w.u), w.n)) * v


@skfem.LinearForm
def solid(v, w):
    strain = sym_grad(w.u)
    return (1 + ddot(strain, strain)) * ddot(strain, grad(v)) + div(w.u) * div(v) - v[0] * w.x[1]


@skfem.LinearForm
def flow(v, q, w):
    u, p = w["u"]
    return ddot(grad(u), grad(v)) + dot(mul(grad(u), u) - w.x[::-1], v) - p * div(v) - q * div(u)


def everywhere(value):
    return WORLD.bcast(value)


def positions_in_serial(problem):
    """For each unknown, its number in scikit-fem's basis."""
    u = problem.vector()
    u.array[:] = 1e6 + np.arange(*u.getOwnershipRange())
    values = everywhere(problem.gather(u))
    return np.argsort(values)[-problem.unknowns :]


def residual_of(problem, u):
    f = problem.vector()
    problem.residual(u, f)
    return gathered(f).real


def assert_jacobian_is_the_derivative(problem, u):
    matrix, direction, product = problem.matrix(), problem.vector(), problem.vector()
    direction.array[:] = np.random.default_rng(WORLD.rank).normal(size=direction.getLocalSize())
    problem.jacobian(u, matrix)
    matrix.mult(direction, product)
    above, below = (residual_of(problem, u + step * direction) for step in (1e-6, -1e-6))
    expected = (above - below) / 2e-6
    np.testing.assert_allclose(gathered(product), expected, atol=1e-7 * abs(expected).max())
