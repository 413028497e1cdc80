"""Meshes and flows for flow.py. A mesh takes the number of cells along a unit of length."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.spatial
import skfem
from skfem.helpers import ddot, div, dot, grad, mul, sym_grad

import fem_problems as fem

_TAYLOR_HOOD = {
    skfem.MeshTri: (skfem.ElementTriP2, skfem.ElementTriP1),
    skfem.MeshQuad: (skfem.ElementQuad2, skfem.ElementQuad1),
    skfem.MeshTet: (skfem.ElementTetP2, skfem.ElementTetP1),
    skfem.MeshHex: (skfem.ElementHex2, skfem.ElementHex1),
}
_MINI = {skfem.MeshTri: skfem.ElementTriMini, skfem.MeshTet: skfem.ElementTetMini}


def box(kind: Any, n: int, length: int = 1, is_graded: bool = False) -> skfem.Mesh:
    ticks = np.linspace(0, 1, n + 1)
    ticks = (1 - np.cos(np.pi * ticks)) / 2 if is_graded else ticks
    along = ticks if length == 1 else np.linspace(0, length, length * n + 1)
    return _named(kind.init_tensor(along, *[ticks] * (kind.elem.refdom.dim() - 1)))


def unstructured(kind: Any, n: int) -> skfem.Mesh:
    """Delaunay's cells on a shaken grid, without the flat ones in its sides."""
    points = box(kind, n).p
    shake = np.random.default_rng(0).uniform(-0.3, 0.3, points.shape) / n
    points = points + shake * ((points > 0) & (points < 1))
    cells = scipy.spatial.Delaunay(points.T).simplices
    volumes = abs(np.linalg.det(points.T[cells[:, 1:]] - points.T[cells[:, :1]]))
    return _named(kind(points, np.ascontiguousarray(cells[volumes > 1e-14].T)))


def _named(mesh: skfem.Mesh) -> skfem.Mesh:
    end = mesh.p[0].max()
    return mesh.with_boundaries(
        {
            "inlet": lambda x: x[0] == 0,
            "outlet": lambda x: x[0] == end,
            "lid": lambda x: x[-1] == 1,
            "walls": lambda x: (x[1:] * (1 - x[1:]) == 0).any(axis=0),
        }
        | {f"across {k}": lambda x, k=k: x[k] * (1 - x[k]) == 0 for k in range(mesh.dim())}
    )


def _problem(mesh: skfem.Mesh, residual: Any, is_mini: bool = False, **form: Any) -> fem.Problem:
    velocity, pressure = _TAYLOR_HOOD[type(mesh)]
    element = skfem.ElementVector((_MINI[type(mesh)] if is_mini else velocity)()) * pressure()
    form = {"element": element, "intorder": 6 if is_mini else 4} | form
    return fem.Problem(fem.WeakForm(residual=residual, **form), fem.distribute(mesh))


def _navier_stokes(density: float, viscosity: float = 1.0) -> Any:
    def residual(v: Any, q: Any, w: Any) -> Any:
        u, p = w.u
        inertia = density * dot(w.u_t[0] + mul(grad(u), u), v) if density else 0
        return inertia + viscosity * ddot(grad(u), grad(v)) - p * div(v) - q * div(u)

    return residual


def _along(speed: Any, dimension: int) -> tuple[Any, None]:
    return (speed, *[0] * (dimension - 1)), None


def cavity(
    mesh: skfem.Mesh, reynolds: float = 0, is_pinned: bool = True, is_mini: bool = False
) -> fem.Problem:
    def lid(x: Any) -> Any:
        return _along(np.prod(1 - (2 * x[:-1] - 1) ** 4, axis=0), len(x))

    pin = {(0,) * mesh.dim(): (None, 0)} if is_pinned else {}
    fixed = {"boundary": (0, None), "lid": lid} | pin
    return _problem(mesh, _navier_stokes(reynolds), is_mini, dirichlet=fixed)


def duct(
    mesh: skfem.Mesh, reynolds: float = 0, viscosity: float = 1, size: float = 1
) -> fem.Problem:
    """With an open outlet. The width is `size`, and so is the greatest speed."""

    def inflow(x: Any) -> Any:
        return _along(size * np.prod(4 * x[1:] / size * (1 - x[1:] / size), axis=0), len(x))

    residual = _navier_stokes(reynolds * viscosity / size**2, viscosity)
    fixed = {"inlet": inflow, "walls": (0, None)}
    return _problem(replace(mesh, doflocs=size * mesh.p), residual, dirichlet=fixed)


def sinker(mesh: skfem.Mesh, contrast: float) -> fem.Problem:
    """A heavy, viscous ball between slip walls, with a free pressure and the other sign."""

    def residual(v: Any, q: Any, w: Any) -> Any:
        u, p = w.u
        inside = 1 / (1 + np.exp(40 * (np.sqrt(((w.x - 0.45) ** 2).sum(axis=0)) - 0.2)))
        stress = 2 * contrast**inside * ddot(sym_grad(u), sym_grad(v))
        return stress - p * div(v) + q * div(u) + inside * v[-1]

    axes = range(mesh.dim())
    slip = {f"across {k}": ([0 if i == k else None for i in axes], None) for k in axes}
    return _problem(mesh, residual, dirichlet=slip)


def rubber(mesh: skfem.Mesh, bulk: float = 1e4) -> fem.Problem:
    """A clamped block under its weight, with the pressure first."""

    def residual(q: Any, v: Any, w: Any) -> Any:
        p, u = w.u
        return 2 * ddot(sym_grad(u), sym_grad(v)) + p * div(v) + q * (div(u) - p / bulk) + v[-1]

    displacement, pressure = _TAYLOR_HOOD[type(mesh)]
    element = pressure() * skfem.ElementVector(displacement())
    return _problem(mesh, residual, element=element, dirichlet={"inlet": (None, 0)})


def filter_bed(mesh: skfem.Mesh) -> fem.Problem:
    """Brinkman's drag in a layer across a duct, which a pressure drives."""

    def residual(v: Any, q: Any, w: Any) -> Any:
        drag = 1e5 * (abs(w.x[0] - 0.5) < 0.25)
        return _navier_stokes(0)(v, q, w) + drag * dot(w.u[0], v)

    push = {"inlet": lambda v, q, w: dot(w.n, v)}
    return _problem(mesh, residual, boundary=push, dirichlet={"walls": (0, None)})


def convection_cell(mesh: skfem.Mesh) -> fem.Problem:
    """Rock in SI units and MINI elements: hot rock is light and soft."""

    def residual(v: Any, q: Any, w: Any) -> Any:
        (u, p), x = w.u, w.x / 1e6
        heat = 1 - x[2] + 0.2 * np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]) * np.sin(np.pi * x[2])
        stress = 2e22 * 1e-3**heat * ddot(sym_grad(u), sym_grad(v))
        return stress - p * div(v) - q * div(u) - 1e3 * heat * v[2]

    mesh = replace(mesh, doflocs=1e6 * mesh.p)
    return _problem(mesh, residual, True, dirichlet={"boundary": (0, None), (0, 0, 0): (None, 0)})


# Nothing was tuned on the problems below.


def step(mesh: skfem.Mesh, reynolds: float) -> fem.Problem:
    """A duct that is fed through the upper half of its inlet."""

    def inflow(x: Any) -> Any:
        height = np.maximum(16 * (x[2] - 0.5) * (1 - x[2]), 0)
        return _along(height * 4 * x[1] * (1 - x[1]), 3)

    return _problem(mesh, _navier_stokes(reynolds), dirichlet={"inlet": inflow, "walls": (0, None)})


def melt(mesh: skfem.Mesh) -> fem.Problem:
    """Carreau's shear-thinning fluid, which a pressure drives through a duct."""

    def residual(v: Any, q: Any, w: Any) -> Any:
        u, p = w.u
        viscosity = 1e3 * (1 + 4 * ddot(sym_grad(u), sym_grad(u))) ** -0.25
        return 2 * viscosity * ddot(sym_grad(u), sym_grad(v)) - p * div(v) + q * div(u)

    push = {"inlet": lambda v, q, w: 1e4 * dot(w.n, v)}
    return _problem(mesh, residual, boundary=push, dirichlet={"walls": (0, None)})


def stirred_layers(mesh: skfem.Mesh) -> fem.Problem:
    """Air over water in a closed box, which a force begins to turn."""

    def residual(v: Any, q: Any, w: Any) -> Any:
        (u, p), water = w.u, (1 - np.tanh(30 * (w.x[1] - 0.6))) / 2
        force = w.u_t[0] + mul(grad(u), u) - 1e-3 * np.array([0.5 - w.x[1], w.x[0] - 0.5])
        stress = 2 * (2e-5 + 1e-3 * water) * ddot(sym_grad(u), sym_grad(v))
        return (1 + 1e3 * water) * dot(force, v) + stress - p * div(v) - q * div(u)

    return _problem(mesh, residual, dirichlet={"boundary": (0, None)})


def pulse(mesh: skfem.Mesh) -> fem.Problem:
    """Blood in SI units, which a rising pressure sets moving in a duct 4 mm wide."""
    push = {"inlet": lambda v, q, w: 50 * np.sin(6 * w.t) * dot(w.n, v)}
    mesh = replace(mesh, doflocs=4e-3 * mesh.p)
    return _problem(
        mesh, _navier_stokes(1060, 3.5e-3), boundary=push, dirichlet={"walls": (0, None)}
    )
