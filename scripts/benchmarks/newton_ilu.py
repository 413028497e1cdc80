"""GARM against Newton's method with a weak preconditioner. Newton takes minutes here."""

from . import newton_programs
from .common import verdict
from .newton import measure


def run() -> None:
    ratios = measure("ILU at 250,000 unknowns", newton_programs.WEAK_PC, is_long=True)
    print(f"\nWorst: {verdict(max(found.default for found in ratios), at_most=0.2)}")
