"""GARM with a Jacobian: an inexact Newton loop, and the savings on top of it."""

from .globalization import Globalization
from .guard import Saving
from .loop import rounds

__all__ = ["Globalization", "Saving", "rounds"]
