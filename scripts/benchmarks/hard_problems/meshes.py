"""Bases and grids that several families share."""

import numpy as np
from skfem import Basis, ElementQuad1, ElementQuad2, MeshQuad

from .terms import Space


def clustered(length, cells):
    """Edges that crowd towards both ends."""
    return length * (1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 2


def quadrilaterals(x_edges, y_edges, degree=1):
    element = {1: ElementQuad1, 2: ElementQuad2}[degree]()
    return Basis(MeshQuad.init_tensor(x_edges, y_edges), element, intorder=2 * degree)


def taylor_hood(x_edges, y_edges, *scalars):
    """The space of the velocity (u, v), the pressure p and any further quadratic fields."""
    basis = quadrilaterals(x_edges, y_edges, 2)
    quadratic = dict.fromkeys(["u", "v", *scalars], basis)
    return Space(**quadratic, p=basis.with_element(ElementQuad1())), basis


def both_components(space, condition):
    return np.r_[space.where("u", condition), space.where("v", condition)]


def flow_fields(space):
    return {"velocity": np.r_[space.fields["u"], space.fields["v"]], "pressure": space.fields["p"]}
