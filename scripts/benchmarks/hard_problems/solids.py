"""What the solids in plane strain share. Their displacement is (u, v)."""

import numpy as np

from .problem import Problem


def hooke(shear, lame, xx, yy, xy):
    """The stress (xx, yy, xy) of a strain."""
    pressure = lame * (xx + yy)
    return pressure + 2 * shear * xx, pressure + 2 * shear * yy, 2 * shear * xy


def area_ratio(u_x, u_y, v_x, v_y):
    return (1 + u_x) * (1 + v_y) - u_y * v_x


def unloaded_solid(space, terms, fixed, is_physical=None):
    fields = {"displacement": np.arange(space.size)}
    return Problem(terms, np.zeros(space.size), fields, is_physical, fixed)
