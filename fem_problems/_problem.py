"""Equations on a mesh: the algebraic problem that a solver sees."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from petsc4py import PETSc

from ._assembly import serial
from ._assembly.assembler import Assembler
from ._assembly.error import l2_error
from ._assembly.matrices import Target, fill, zero_matrix
from ._assembly.parameters import FiniteElementField
from ._collective import together
from ._mesh.part import MeshPart
from ._output.files import Series, write_vtu
from ._output.samples import gather_samples
from ._pde import PDE, Array
from ._solving import time_steps
from ._solving.linear_start import solve_linear
from ._solving.solver import Solver, make_snes
from ._weak_form import WeakForm


class Problem:
    """f(u) = 0 for a `WeakForm`, or for a `PDE` in continuous elements of this degree.

    Dirichlet nodes are eliminated. Every method is collective.
    """

    def __init__(self, pde: PDE | WeakForm, mesh: MeshPart, degree: int = 1) -> None:
        if not isinstance(pde, PDE | WeakForm):
            raise TypeError(f"the equations must be a PDE or a WeakForm, not {type(pde).__name__}")
        if not isinstance(mesh, MeshPart):
            raise TypeError("the mesh must come from distribute, read_mesh or unit_square")
        if isinstance(pde, WeakForm) and degree != 1:
            raise ValueError("a WeakForm's element has its own degree")
        self._pde, self._assembler = pde, Assembler.of(pde, mesh, degree)
        self._space = self._assembler.space
        fields = len(self._space.layout.fields)
        usual = [f"u{index}" for index in range(fields)] if fields > 1 else ["u"]
        self._names = getattr(pde, "names", None) or usual
        if isinstance(self._names, str) or not len(set(self._names)) == len(self._names) == fields:
            raise ValueError(
                f"names must be a list with a name of its own for each of {fields} fields"
            )
        self._series: dict[Path, Series] = {}

    @property
    def unknowns(self) -> int:
        return self._space.size

    def vector(self) -> PETSc.Vec:
        """A new zero vector."""
        return self._space.vector()

    def matrix(self) -> PETSc.Mat:
        """A new zero matrix with the Jacobian's pattern."""
        return zero_matrix(self._space)

    def interpolate(self, given: Any) -> PETSc.Vec:
        """A new vector, from a vector, rank 0's array numbered as `gather` gives it, or what is
        written as a Dirichlet value is.
        """
        space = self._space
        if isinstance(given, PETSc.Vec):
            return space.from_cells(space.cell_values(given))
        if serial.is_array_on_rank_0(space.mesh, given):
            return space.from_cells(serial.scatter(space.mesh, space.layout, given, "the value"))
        return space.interpolate(given)

    def initial_guess(self) -> PETSc.Vec:
        """A new vector: what `start` gives, or zero."""
        start = self._pde.start
        if isinstance(start, PDE):
            return solve_linear(start, self._assembler)
        return self.interpolate(start) if isinstance(self._pde, WeakForm) else self.vector()

    def set(self, **parameters: Any) -> None:
        """Change parameters, or the time `t`. A vector of this problem becomes a field like u."""
        layout, values_of = self._space.layout, self._space.cell_values
        self._assembler.update(
            {
                name: FiniteElementField(layout, values_of(v)) if isinstance(v, PETSc.Vec) else v
                for name, v in parameters.items()
            }
        )

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._assembler.residual(self._assembler.state(u), out.array)
        self.check()

    def jacobian(self, u: PETSc.Vec, out: PETSc.Mat) -> None:
        """Refill a matrix that `matrix` made."""
        fill([Target(self._space, out)], self._assembler.cell_matrices(self._assembler.state(u)))
        self.check()

    def check(self) -> None:
        """Raise, on all ranks, any exception that your functions raised during a solve."""
        self._assembler.check()

    def snes(self) -> PETSc.SNES:
        """A new SNES with the residual and Jacobian. It makes a matrix only if it needs one.

        If the equations' functions raise, the solve diverges with NaN and `check` gives the cause.
        """
        return make_snes(self._assembler)

    def ts(self) -> PETSc.TS:
        """A new TS of type bdf, with the implicit residual and its Jacobian."""
        return time_steps.make_ts(self._assembler)

    def solve(
        self,
        method: Any = "newtonls",
        *,
        rtol: float | None = None,
        atol: float | None = None,
        start: PETSc.Vec | None = None,
    ) -> PETSc.Vec:
        """Solve with a SNES type, or "GARM" or `GARM()` and the like, from the initial guess or
        from `start`.

        With a tolerance, it stops at ‖f‖ ≤ max(rtol ‖f at the start‖, atol). Without one, Newton's
        correction must be small in each field, whatever its units. PETSc's options apply too.
        Raises RuntimeError if the solver does not converge.
        """
        guess = self.initial_guess() if start is None else self.interpolate(start)
        with Solver(self._assembler, method, rtol, atol) as solver:
            u = solver.solve(guess)
        guess.destroy()
        return u

    def sweep(
        self,
        name: str,
        values: Iterable[Any],
        method: Any = "GARM",
        *,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> Iterator[tuple[Any, PETSc.Vec]]:
        """Yield (value, u) for each value of a parameter. One solver serves them all, and each
        solve starts from the last.
        """
        last = None
        with Solver(self._assembler, method, rtol, atol) as solver:
            for value in values:
                self.set(**{name: value})
                last = self.initial_guess() if last is None else last
                try:
                    u = solver.solve(last)
                except RuntimeError as error:
                    raise RuntimeError(f"at {name} = {value}: {error}") from error
                u.copy(last)
                yield value, u

    def evolve(
        self,
        initial: Any,
        times: Iterable[float],
        method: Any = "GARM",
        *,
        dt: float | None = None,
        tolerance: float = 1e-4,
    ) -> Iterator[tuple[float, PETSc.Vec]]:
        """Yield (t, u) at each of the times. At the first, u is `interpolate(initial)`.

        The steps are PETSc's BDF2, unless -ts_type says otherwise. They are at most `dt` long, or
        without it adapt to keep each one's error within `tolerance` of each field's size.
        """
        stops = time_steps.checked_times(list(times), dt, tolerance)
        self.set(t=float(stops[0]))
        u = self.interpolate(initial)
        return time_steps.evolve(self._assembler, u, stops, method, dt, tolerance)

    def gather(self, u: PETSc.Vec) -> Array | None:
        """On rank 0, all the values, numbered as in `basis()`. On the others, None."""
        space = self._space
        return serial.gather(space.mesh, space.layout, space.cell_values(u))

    def coordinates(self) -> Array | None:
        """On rank 0, (dimension, values): where each of `gather`'s values belongs."""
        mesh, layout = self._space.mesh, self._space.layout
        places = np.empty((mesh.dimension, *self._space.cell_nodes.shape))
        for component in layout.components:
            places[:, component.slots] = mesh.positions(component.nodes, slice(None))
        return serial.gather(mesh, layout, places)

    def basis(self) -> skfem.Basis | None:
        """On rank 0, scikit-fem's basis on the whole mesh, for its probes, plots and integrals."""
        space = self._space
        if space.comm.rank:
            return None
        order = getattr(self._pde, "intorder", None)
        return skfem.Basis(serial.whole_mesh(space.mesh), space.layout.element, intorder=order)

    def write(self, path: str | os.PathLike[str], u: PETSc.Vec, time: float | None = None) -> None:
        """Write u as a VTU file for ParaView, whole or not at all. Rank 0 gathers it.

        A path that ends in .pvd is a series, to which each call adds u at this time.
        """
        space, path = self._space, Path(path)
        samples = gather_samples(space, u)
        with together(space.comm):
            if samples is None:
                return
            write = functools.partial(
                write_vtu, samples=samples, layout=space.layout, names=self._names
            )
            if path.suffix.lower() == ".pvd":
                self._series.setdefault(path.absolute(), Series(path.absolute())).add(time, write)
                return
            if path.suffix.lower() != ".vtu":
                warnings.warn(f"{path} is written as VTU, whatever its name says", stacklevel=2)
            write(path)

    def error(self, u: PETSc.Vec) -> float | None:
        """The L2 norm of the error, where the equations have an exact solution."""
        if self._pde.exact is None:
            return None
        return l2_error(self._space, u, self._pde.exact, self._assembler.parameters.plain)
