"""Problems on which Newton's method struggles from a cold start.

Each module is a family. Its `build(level)` makes a `Problem` for each of its three `LEVELS`, which
were chosen from the results of PETSc's own solvers alone.
"""

import importlib

from .problem import Problem

TUNED_ON = (
    "step_flow",
    "convection",
    "contact",
    "plasticity",
    "beam",
    "rubber",
    "nozzle",
    "kinetics",
    "amplifier",
    "freezing",
    "soap_film",
    "demixing",
)
HELD_OUT = ("paste", "furrow", "burner", "arch", "heat_wave", "magnet")


def _family(name: str):
    return importlib.import_module(f"{__name__}.{'held_out.' * (name in HELD_OUT)}{name}")


def levels(name: str) -> tuple[float, ...]:
    return _family(name).LEVELS


def build(name: str, level: float) -> Problem:
    return _family(name).build(level)
