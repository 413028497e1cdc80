"""The operating point of coupled transistor stages on one rail, from 0 V at every node.

Nodal analysis with the Ebers–Moll model and no limiting of junctions. The level is the supply in V.
"""

import numpy as np

from .problem import Problem
from .terms import coupling

LEVELS = (1.5, 3, 48)
_STAGES, _IN_A_CHAIN = 80, 4
_SATURATION, _THERMAL_VOLTAGE, _FORWARD_GAIN, _REVERSE_GAIN = 1e-14, 0.02585, 150.0, 3.0


def _transistor(base, collector, emitter):
    forward = _SATURATION * (np.exp((base - emitter) / _THERMAL_VOLTAGE) - 1)
    reverse = _SATURATION * (np.exp((base - collector) / _THERMAL_VOLTAGE) - 1)
    into_base = forward / _FORWARD_GAIN + reverse / _REVERSE_GAIN
    into_collector = forward - reverse - reverse / _REVERSE_GAIN
    return into_base, into_collector, -into_base - into_collector


def build(supply):
    rail, base, collector, emitter = nodes = np.arange(4 * _STAGES).reshape(4, -1)
    driven = np.flatnonzero(np.arange(_STAGES) % _IN_A_CHAIN)
    spread = np.random.default_rng(1)

    def resistors(ohms, one, other):
        conductance = spread.lognormal(0, 0.3, one.size) / ohms
        return coupling(lambda a, b: (a - b, b - a), one, other, weights=conductance)

    terms = [
        coupling(_transistor, base, collector, emitter),
        coupling(lambda volts: [volts - supply], rail[:1], weights=1 / 0.5),
        coupling(lambda volts: [volts], emitter, weights=1 / 47),
        coupling(lambda volts: [volts], base, weights=1 / 22e3),
        resistors(0.05, rail[:-1], rail[1:]),
        resistors(4.7e3, rail, collector),
        resistors(150e3, rail, base),
        resistors(33e3, collector[driven - 1], base[driven]),
    ]
    return Problem(terms, np.zeros(nodes.size), {"voltage": nodes})
