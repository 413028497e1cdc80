"""What GARM's rounds keep from one solve to the next, beside the Jacobian and preconditioner."""

from __future__ import annotations

from . import constants as c
from .guess import PastSolves
from .misfit import Misfits
from .pairs import Pairs
from .renewal import JacobianAccount, PCAccount


class Memory:
    def __init__(self) -> None:
        self.past, self.secants = PastSolves(), Pairs(c.SECANTS)
        self.misfits = Misfits()
        self.jacobian, self.pc = JacobianAccount(), PCAccount()
        #: The level of rounding in f, when it was last measured.
        self.noise = 0.0

    def begin_solve(self) -> None:
        self.secants.clear()
        self.misfits.begin_solve(self.past.last_change)

    def destroy(self) -> None:
        self.past.destroy()
        self.secants.destroy()
