"""A `System` made of a NumPy function, for the tests of GARM's parts."""

from petsc_descent._jacobian import Operations
from petsc_descent._system import Point, System, Workspace
from support import gathered, spd, vector

A, B = spd()


class Function(System):
    """Also the `Jacobian` A, with no preconditioner."""

    linear = preconditioned = False
    operations = Operations()

    def __init__(self, function=lambda u: A @ u - B):
        super().__init__(vector(0 * B), Workspace())
        self.function = function

    def at(self, u):
        point = Point(vector(u + 0 * B), self.vector())
        self.evaluate(point)
        self.measure(point)
        return point

    def start(self, in_place=False):
        return self.at(0)

    def residual(self, u, out):
        vector(self.function(gathered(u))).copy(out)

    def multiply(self, v, out):
        vector(A @ gathered(v)).copy(out)

    def precondition(self, f, out, at=None):
        f.copy(out)
