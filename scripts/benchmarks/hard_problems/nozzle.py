"""Air leaves a tank through a Laval nozzle, from a uniform flow.

The quasi-one-dimensional Euler equations with Rusanov's flux. The level is the back pressure over
the tank's. Below about 0.95 there is a shock.
"""

import numpy as np

from .problem import Problem
from .terms import coupling

LEVELS = (0.9, 0.8, 0.6)
_GAMMA, _TANK_PRESSURE, _TANK_DENSITY, _CELLS = 1.4, 5e5, 5.8, 150
_FIRST_SPEED = 100.0


def _pressure(density, momentum, energy):
    return (_GAMMA - 1) * (energy - momentum**2 / (2 * density))


def _state(density, speed, pressure):
    return density, density * speed, pressure / (_GAMMA - 1) + density * speed**2 / 2


def _flux_and_wave_speed(density, momentum, energy):
    speed, pressure = momentum / density, _pressure(density, momentum, energy)
    flux = momentum, momentum * speed + pressure, (energy + pressure) * speed
    return flux, np.sqrt(speed**2) + np.sqrt(_GAMMA * pressure / density)


def _rusanov(left, right):
    (flux_l, wave_l), (flux_r, wave_r) = _flux_and_wave_speed(*left), _flux_and_wave_speed(*right)
    return [
        (f + g) / 2 - (wave_l + wave_r) / 4 * (b - a)
        for f, g, a, b in zip(flux_l, flux_r, left, right, strict=True)
    ]


def _face(*states):
    flux = _rusanov(states[:3], states[3:])
    return flux + [-part for part in flux]


def _inlet(*state):
    speed = state[1] / state[0]
    cooling = 1 - (_GAMMA - 1) * _TANK_DENSITY * speed**2 / (2 * _GAMMA * _TANK_PRESSURE)
    expansion = cooling ** (1 / (_GAMMA - 1))
    outside = _state(_TANK_DENSITY * expansion, speed, _TANK_PRESSURE * expansion * cooling)
    return [-part for part in _rusanov(outside, state)]


def build(share):
    area = 1e-3 * (1 + 5 * (np.linspace(0, 1, _CELLS + 1) - 0.45) ** 2)
    cells = np.arange(3 * _CELLS).reshape(3, -1)

    def outlet(*state):
        return _rusanov(state, _state(state[0], state[1] / state[0], share * _TANK_PRESSURE))

    terms = [
        coupling(_face, *cells[:, :-1], *cells[:, 1:], weights=area[1:-1]),
        coupling(lambda *state: (0, -_pressure(*state), 0), *cells, weights=np.diff(area)),
        coupling(_inlet, *cells[:, :1], weights=area[0]),
        coupling(outlet, *cells[:, -1:], weights=area[-1]),
    ]
    return Problem(
        terms,
        np.repeat(_state(_TANK_DENSITY, _FIRST_SPEED, _TANK_PRESSURE), _CELLS),
        dict(zip(["density", "momentum", "energy"], cells, strict=True)),
        lambda x: x[cells].min() > 0,
    )
