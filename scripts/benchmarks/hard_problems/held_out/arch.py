"""A shallow lattice arch of steel is loaded near its crown, and snaps through.

The level is the load in N.
"""

import numpy as np

from ..problem import Problem
from ..terms import coupling

LEVELS = (6e4, 1e5, 2e5)
_BAYS, _SPAN, _RISE, _DEPTH, _STIFFNESS = 60, 12.0, 0.8, 0.2, 6e7


def build(load):
    nodes = np.arange(2 * (_BAYS + 1)).reshape(2, -1)
    along = np.tile(np.linspace(0, 1, _BAYS + 1), 2)
    x, y = _SPAN * along, 4 * _RISE * along * (1 - along) + np.repeat([0, _DEPTH], _BAYS + 1)
    a = np.r_[nodes[:, :-1].ravel(), nodes[0], nodes[0, :-1]]
    b = np.r_[nodes[:, 1:].ravel(), nodes[1], nodes[1, 1:]]
    dx, dy = (x[b] - x[a])[:, None], (y[b] - y[a])[:, None]
    length = np.hypot(dx, dy)
    u, v = np.arange(2 * nodes.size).reshape(2, -1)

    def bar(u_a, v_a, u_b, v_b):
        du, dv = u_b - u_a, v_b - v_a
        green_strain = (du * (dx + du / 2) + dv * (dy + dv / 2)) / length**2
        pull = _STIFFNESS * green_strain / length
        return -pull * (dx + du), -pull * (dy + dv), pull * (dx + du), pull * (dy + dv)

    loaded, pins = v[nodes[1, [_BAYS // 2 - 2]]], nodes[0, [0, -1]]
    terms = [coupling(bar, u[a], v[a], u[b], v[b]), coupling(lambda _: [load], loaded)]

    def is_stable(displacement):
        stiffness = np.zeros((2 * nodes.size,) * 2)
        np.add.at(stiffness, tuple(terms[0].indices), terms[0].entries(displacement))
        free = np.setdiff1d(np.r_[u, v], fixed)
        return np.linalg.eigvalsh(stiffness[np.ix_(free, free)])[0] > 0

    fixed = np.r_[u[pins], v[pins]]
    return Problem(terms, np.zeros(2 * nodes.size), {"displacement": np.r_[u, v]}, is_stable, fixed)
