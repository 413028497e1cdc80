"""Small problems with a history, whose answers are known."""

import numpy as np
import skfem
from skfem.helpers import grad

import fem_problems as fem
from support import WORLD

MODULUS, HARDENING, YIELD = 100.0, 25.0, 1.0


def stress_and_flow(strain, plastic):
    """Linear kinematic hardening."""
    trial = MODULUS * (strain - plastic)
    relative = trial - HARDENING * plastic
    flow = np.maximum(abs(relative) - YIELD, 0) * np.sign(relative) / (MODULUS + HARDENING)
    return trial - MODULUS * flow, flow


def stress(w):
    return stress_and_flow(grad(w.u)[0], w.plastic)[0]


def update(w):
    return {"plastic": w.plastic + stress_and_flow(grad(w.u)[0], w.plastic)[1]}


def plastic_bar(kind="form", comm=WORLD, cells=12, **changes):
    """A unit square that is stretched along x, by d + t."""
    common = {
        "dirichlet": {"left": 0, "right": lambda x, d, t: d + t},
        "parameters": {"d": 0.0},
        "history": {"plastic": 0.0},
        "update": update,
    } | changes
    if kind == "PDE":
        equations = fem.PDE(
            flux=lambda u, grad, plastic: [stress_and_flow(grad[0], plastic)[0], grad[1]],
            **{"capacity": 0} | common,
        )
    else:

        def residual(v, w):
            return stress(w) * grad(v)[0] + grad(w.u)[1] * grad(v)[1]

        equations = fem.WeakForm(**{"element": skfem.ElementTriP1(), "residual": residual} | common)
    return fem.Problem(equations, fem.unit_square(cells, comm))


def forces(strains):
    plastic, found = 0.0, []
    for strain in strains:
        force, flow = stress_and_flow(strain, plastic)
        plastic += flow
        found.append(force)
    return found
