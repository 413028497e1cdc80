"""Small problems on a line, dv/dt + g(v, load, k) = 0, with v of order one.

v has the shape (..., fields, cells). Every g accepts a complex v and takes its branches from the
real part, so that complex steps give exact Jacobians.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: The farthest neighbour that any g reads.
REACH = 2


class Family(NamedTuple):
    #: Takes the fields, the cells' centres, the load and a coefficient; gives one array a field.
    operator: Callable[..., list[np.ndarray]]
    fields: int = 1
    has_fold: bool = False
    has_steady_state: bool = True


def _positive(v):
    return np.where(v.real > 0, v, 0)


def _padded(v, left=0.0, right=0.0):
    out = np.empty((*v.shape[:-1], v.shape[-1] + 2), v.dtype)
    out[..., 0], out[..., 1:-1], out[..., -1] = left, v, right
    return out


def _slope(v):
    return (v[..., 1:] - v[..., :-1]) * (v.shape[-1] - 1)


def _diffusion(v, left=0.0, right=0.0):
    return -_slope(_slope(_padded(v, left, right)))


def _heat(v, x, load, k):
    return [0.2 * k * _diffusion(v) - 2 * load * x]


def _conduction(v, x, load, k):
    return [0.2 * _diffusion(v + k * v**3) - 6 * load * np.sin(3 * x)]


def _exchange(v, w, x, load, k):
    return [
        0.2 * _diffusion(v) + v**3 + 0.5 * w - 4 * load,
        0.2 * k * _diffusion(w) + w * (v * v + w * w) - 0.5 * v - 3 * load * x,
    ]


def _reactor(heat, fuel, x, load, k):
    burning = k * (1 + fuel) * np.exp(2 * heat / (1 + 0.25 * heat * heat))
    return [0.5 * _diffusion(heat) - 0.2 * burning - load, 0.3 * _diffusion(fuel) + burning]


def _brusselator(v, w, x, load, k):
    growth = (1 + v) ** 2 * (2 + w) - (2.5 + load * x) * (1 + v)
    return [0.05 * k * _diffusion(v) + 3 * (v - growth), 0.05 * _diffusion(w) + 3 * growth]


def _bratu(v, x, load, k):
    return [0.25 * _diffusion(v) - load * np.exp(v)]


def _bistable(v, x, load, k):
    insulated = _diffusion(v, v[..., 0], v[..., -1])
    return [0.05 * insulated + (v - 1) ** 3 - (v - 1) - load * (0.4 + 0.2 * x)]


def _burgers(v, x, load, k):
    w = _padded(v, load, -0.5 * load)
    flux = _positive(w[..., :-1]) ** 2 + _positive(-w[..., 1:]) ** 2
    return [_slope(flux) / 2 + 0.03 * k * _diffusion(v) + 0.5 * v - load * np.cos(5 * x)]


def _limiter(v, x, load, k):
    w = _padded(v, load, v[..., -1])
    behind, ahead = w[..., 1:-1] - w[..., :-2], w[..., 2:] - w[..., 1:-1]
    is_monotone = behind.real * ahead.real > 0
    van_leer = np.where(is_monotone, behind * ahead / np.where(is_monotone, behind + ahead, 1), 0)
    flux = w[..., :-1] + _padded(van_leer)[..., :-1]
    source = 4 * load * (abs(x - 0.4) < 0.2)
    return [_slope(flux) + 0.02 * k * _diffusion(v, load, v[..., -1]) + 2 * v - source]


def _obstacle(v, x, load, k):
    gap = 0.3 + (x - 0.5) ** 2
    return [0.2 * _diffusion(v) + 100 * k * _positive(v - gap) - 3 * load]


def _melting(enthalpy, x, load, k):
    temperature = enthalpy - 0.98 * (_positive(enthalpy - 0.2) - _positive(enthalpy - 1.2))
    return [0.3 * k * _diffusion(temperature, 1.5 * load, 0)]


def _two_phase(pressure, saturation, x, load, k):
    drive, s = -_slope(_padded(pressure, load, 0)), _padded(saturation, 0.9, 0)
    upwind = np.where(drive.real > 0, s[..., :-1], s[..., 1:])
    water, oil = upwind**2, 0.5 * (1 - upwind) ** 2
    capillary = 0.02 * _diffusion(saturation, 0.9, 0)
    return [20 * k * _slope((water + oil) * drive), _slope(water * drive) + capillary]


FAMILIES = {
    "heat": Family(_heat),
    "conduction": Family(_conduction),
    "exchange": Family(_exchange, 2),
    "reactor": Family(_reactor, 2),
    "Brusselator": Family(_brusselator, 2, has_steady_state=False),
    "Bratu": Family(_bratu, has_fold=True),
    "bistable": Family(_bistable, has_fold=True),
    "Burgers": Family(_burgers),
    "limiter": Family(_limiter),
    "obstacle": Family(_obstacle),
    "melting": Family(_melting),
    "two-phase": Family(_two_phase, 2, has_steady_state=False),
}


class Model:
    """A family on a grid. Further fields are tracers, which the first field feeds and consumes."""

    def __init__(self, family: Family, fields: int, cells: int) -> None:
        self.family, self.shape = family, (fields, cells)
        self._x = (np.arange(cells) + 0.5) / cells
        field, cell = np.divmod(np.arange(fields * cells), cells)
        colour = field * (2 * REACH + 1) + cell % (2 * REACH + 1)
        self.rows, self.columns = np.nonzero(abs(cell[:, None] - cell) <= REACH)
        self._colours = colour[self.columns]
        self._seeds = (colour == np.arange(colour.max() + 1)[:, None]).reshape(-1, fields, cells)

    def operator(self, v: np.ndarray, load: float, k: float) -> np.ndarray:
        own, out = self.family.fields, np.empty_like(v)
        fields = [v[..., i, :] for i in range(self.shape[0])]
        parts = self.family.operator(*fields[:own], self._x, load, k)
        for i, c in enumerate(fields[own:]):
            decay = (1 + fields[0] ** 2) * (c + 5 * c**3) * (1 if i else k)
            parts.append(0.1 * _diffusion(c) + decay - 2 * load * self._x - fields[i] ** 2)
        for i, part in enumerate(parts):
            out[..., i, :] = part
        return out

    def derivatives(self, v: np.ndarray, load: float, k: float) -> np.ndarray:
        """The Jacobian's entries at `rows` and `columns`."""
        slopes = self.operator(v + 1e-40j * self._seeds, load, k).imag * 1e40
        return slopes.reshape(len(slopes), -1)[self._colours, self.rows]
