"""The public classes: each joins one method to PETSc's Python-context protocol."""

from ._drivers.context import Context
from ._garm import method as garm
from ._methods import bidirectional, gradient, momentum, stabilized


class SDM(Context, method=gradient.SDM): ...


class ASDM(Context, method=gradient.ASDM): ...


class RSDM(Context, method=gradient.RSDM): ...


class RSDM1(Context, method=gradient.RSDM1): ...


class BBM(Context, method=gradient.BBM): ...


class TwoDM(Context, method=bidirectional.TwoDM): ...


class A2DM(Context, method=bidirectional.A2DM): ...


class Stabilized(Context, method=stabilized.Stabilized): ...


class Euler(Context, method=momentum.Euler): ...


class Nesterov(Context, method=momentum.Nesterov): ...


class ARDM(Context, method=momentum.ARDM): ...


class GARM(Context, method=garm.GARM): ...


SOLVERS = {solver.__name__: solver for solver in Context.__subclasses__()}
#: The class for each name of a type.
NAMES = {name.lower(): name for name in SOLVERS} | {"2dm": "TwoDM"}


def solver_named(word: str) -> str | None:
    """The class name for a method's name in any letter case."""
    return NAMES.get(word.lower())
