"""GARM with no Jacobian: Anderson acceleration of relaxation steps on the residual itself."""

from .cycles import Cycles
from .grouping import in_rounds
from .loop import steps
from .track import Track

__all__ = ["Cycles", "Track", "in_rounds", "steps"]
