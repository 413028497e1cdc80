"""X-rays heat a cold foam, in one implicit step. The level is the step in s.

Radiation diffuses out of equilibrium with the material, whose opacity falls as 1/T³.
"""

import numpy as np

from ..problem import Problem
from ..terms import coupling

LEVELS = (1e-12, 1e-11, 1e-10)
_CELLS, _DEPTH, _COLD, _DRIVE = 150, 1e-3, 1e5, 1.5e6
_LIGHT, _RADIATION_CONSTANT, _CAPACITY, _PATH_AT_DRIVE = 3e8, 7.566e-16, 1e5, 1e-3
_WIDTH = _DEPTH / _CELLS


def _free_path(t):
    return _PATH_AT_DRIVE * (t / _DRIVE) ** 3


def _face(e_a, e_b, t_a, t_b):
    flux = _LIGHT * _free_path((t_a + t_b) / 2) / 3 * (e_a - e_b) / _WIDTH**2
    return flux, -flux, 0, 0


def build(step):
    energy, temperature = np.arange(2 * _CELLS).reshape(2, -1)
    cold, drive = _RADIATION_CONSTANT * _COLD**4, _RADIATION_CONSTANT * _DRIVE**4

    def cell(e, t):
        emission = _LIGHT / _free_path(t) * (_RADIATION_CONSTANT * t**4 - e)
        return (e - cold) / step - emission, _CAPACITY * (t - _COLD) / step + emission

    terms = [
        coupling(cell, energy, temperature),
        coupling(_face, energy[:-1], energy[1:], temperature[:-1], temperature[1:]),
        coupling(lambda e: [e - drive], energy[:1], weights=_LIGHT / (2 * _WIDTH)),
    ]
    return Problem(
        terms,
        np.repeat([cold, _COLD], _CELLS),
        {"radiation": energy, "temperature": temperature},
        lambda x: x.min() > 0,
    )
