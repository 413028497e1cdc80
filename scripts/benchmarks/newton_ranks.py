"""GARM against Newton's method on 2 ranks, in some of the programs of the section `newton`."""

from . import newton_programs
from .newton import measure, summarise


def run() -> None:
    summarise("On 2 ranks", measure("on 2 ranks", newton_programs.ON_TWO_RANKS, ranks=2))
