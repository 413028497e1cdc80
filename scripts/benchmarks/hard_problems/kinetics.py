"""Robertson's stiff reactions in a tube with dispersion. The level is the residence time in s.

The tube starts full of the feed. There are further roots, with negative concentrations.
"""

import numpy as np

from .problem import Problem
from .terms import coupling

LEVELS = (1, 1e5, 1e7)
_CELLS, _PECLET = 120, 20.0


def _consumption(a, b, c):
    first, second = 0.04 * a - 1e4 * b * c, 3e7 * b**2
    return first, second - first, -second


def _face(upstream, downstream):
    flux = upstream + _CELLS / _PECLET * (upstream - downstream)
    return flux, -flux


def build(residence):
    species = np.arange(3 * _CELLS).reshape(3, -1)
    rate = _CELLS / residence
    terms = [
        coupling(_consumption, *species),
        coupling(_face, species[:, :-1].ravel(), species[:, 1:].ravel(), weights=rate),
        coupling(lambda _: [-1], species[0, :1], weights=rate),
        coupling(lambda leaving: [leaving], species[:, -1], weights=rate),
    ]
    return Problem(
        terms,
        np.repeat([1, 0, 0], _CELLS),
        dict(zip("ABC", species, strict=True)),
        lambda x: all(x[one].min() > -1e-6 * x[one].max() for one in species),
    )
