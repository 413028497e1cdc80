"""Equations on a mesh: the algebraic problem that a solver sees."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from petsc4py import PETSc

from ._assembly import serial
from ._assembly.assembler import Assembler
from ._assembly.matrices import Target, fill, zero_matrix
from ._assembly.origins import check_unknowns, marked, moment_of
from ._assembly.timeline import Timeline
from ._assembly.vectors import vector_of
from ._mesh.part import MeshPart
from ._output.writer import Writer
from ._pde import PDE, Array
from ._progress import ProgressLine
from ._quantities.error import l2_error
from ._quantities.integrals import integral
from ._quantities.point_values import PointValues
from ._quantities.reactions import reaction
from ._restart.loading import load
from ._restart.saving import save
from ._solving.bounds import Bounds
from ._solving.linear_start import initial_guess
from ._solving.load_steps import LoadSteps
from ._solving.owner import Owner
from ._solving.path import SolutionPath, check_range, trace
from ._solving.setup import make_snes
from ._solving.single_solve import solve_once
from ._solving.solver import Solver
from ._solving.time_residual import TimeResidual, make_ts
from ._solving.time_steps import Evolution, checked_times
from ._weak_form import WeakForm


class Problem:
    """f(u) = 0 for a `WeakForm`, or for a `PDE` in continuous elements of this degree.

    Dirichlet nodes are eliminated. Every method is collective. A result keeps the Dirichlet values,
    time, parameters and history that it was found with, for as long as its entries are unchanged.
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
        self._timeline, self._point_values = Timeline(self._assembler), PointValues(self._space)
        self._writer = Writer(self._assembler, self._names)

    @property
    def unknowns(self) -> int:
        return self._space.size

    def vector(self) -> PETSc.Vec:
        """A new zero vector."""
        return marked(self._space.vector(), self._space, None)

    def matrix(self) -> PETSc.Mat:
        """A new zero matrix with the Jacobian's pattern."""
        return zero_matrix(self._space)

    def interpolate(self, given: Any) -> PETSc.Vec:
        """A new vector, from one of any problem on this mesh, rank 0's array numbered as `gather`
        gives it, or what is written as a Dirichlet value is.
        """
        return vector_of(given, self._space)

    def initial_guess(self) -> PETSc.Vec:
        """A new vector: what `start` gives, or zero."""
        return initial_guess(self._assembler)

    def set(self, **parameters: Any) -> None:
        """Change parameters, the history, or the time `t`. A vector of any problem on this mesh
        becomes a field.
        """
        self._timeline.set(parameters)

    def get(self, name: str) -> Any:
        """A parameter's present value, or the time's, or the history's. Only rank 0 gets a field:
        numbered as `gather` gives it, or as (…, cells, points).
        """
        return self._assembler.parameters.gathered(name)

    def residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        check_unknowns(u, self._space)
        self._assembler.residual_of(u, out)
        self.check()

    def jacobian(self, u: PETSc.Vec, out: PETSc.Mat) -> None:
        """Refill a matrix that `matrix` made."""
        check_unknowns(u, self._space)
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
        return make_ts(TimeResidual(self._assembler))

    def _start(self, given: Any) -> PETSc.Vec:
        if moment_of(given, self._space):
            return given.copy()
        if given is not None:
            return self.interpolate(given)
        if self._timeline.resumes_from is None:
            return self.initial_guess()
        u, (values, fixed) = self._space.vector(), self._timeline.resumes_from
        u.array[:] = values
        return marked(u, self._space, fixed)

    @contextmanager
    def _bounds(self, given: Any) -> Iterator[Bounds | None]:
        with ExitStack() as cleanup:
            yield None if given is None else cleanup.enter_context(Bounds(self._space, given))

    def solve(
        self,
        method: Any = None,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        start: Any = None,
        bounds: Any = None,
        update_history: bool = True,
    ) -> PETSc.Vec:
        """Solve with a SNES type, or "GARM" or `GARM()` and the like. The default is newtonls, or
        GARM under bounds. It starts from `start`, or from the result that the history belongs
        to, or from the initial guess.

        With a tolerance, it stops at ‖f‖ ≤ max(rtol ‖f at the start‖, atol). Without one, Newton's
        correction must be small in each field, whatever its units. PETSc's options apply too.
        `bounds` is (lower, upper), each as `interpolate` takes it, or None.
        Raises RuntimeError if the solver does not converge.
        """
        if method is None:
            method = "newtonls" if bounds is None else "GARM"
        self._timeline.become_steady()
        with (
            self._bounds(bounds) as limits,
            closing(ProgressLine(self._space.comm)) as line,
            Owner() as scratch,
        ):
            is_given = start is not None or self._timeline.resumes_from is not None
            guess = scratch.keep(self._start(start)) if is_given else None
            u = solve_once(self._assembler, method, (rtol, atol), guess, bounds=limits, line=line)
        return self._timeline.accept(u, updates_history=update_history)

    def sweep(
        self,
        name: str,
        values: Iterable[Any],
        method: Any = "GARM",
        *,
        rtol: float | None = None,
        atol: float | None = None,
        start: Any = None,
        bounds: Any = None,
    ) -> Iterator[tuple[Any, PETSc.Vec]]:
        """Yield (value, u) for each value of a parameter. One solver serves them all, and each
        solve starts from the last. A step that fails is cut into shorter ones.
        """
        line = ProgressLine(self._space.comm)
        with (
            self._bounds(bounds) as limits,
            Solver(self._assembler, method, rtol, atol, limits, line) as solver,
        ):
            steps = LoadSteps(self._timeline, solver, name, line, lambda: self._start(start))
            yield from steps.through(values)

    def follow(
        self,
        name: str,
        first: float,
        last: float,
        method: Any = "GARM",
        *,
        step: float | None = None,
        start: Any = None,
    ) -> SolutionPath:
        """Yield (value, u) along a path of solutions, by arc length and so round folds, until the
        parameter leaves the range. The folds are among them, and in the iterator's `folds`.

        The method solves for the first value. `step` is about the most that the parameter changes
        from one result to the next; by default a twentieth of the range.
        """
        check_range(first, last, step)
        self._assembler.parameters.check_names([name])

        def solve_first() -> PETSc.Vec:
            ((_, u),) = self.sweep(name, [first], method, start=start)
            return u

        ends = float(first), float(last)
        return SolutionPath(trace(self._timeline, name, ends, step, solve_first))

    def evolve(
        self,
        initial: Any,
        times: Iterable[float],
        method: Any = "GARM",
        *,
        dt: float | None = None,
        tolerance: float = 1e-4,
        bounds: Any = None,
    ) -> Iterator[tuple[float, PETSc.Vec]]:
        """Yield (t, u) at each of the times. At the first, u is `interpolate(initial)`.

        The steps are PETSc's BDF2, unless -ts_type says otherwise. They are `dt` long at most, and
        are cut where a solve fails. Without `dt` they adapt, to keep each one's error within
        `tolerance` of each field's size.
        """
        stops = checked_times(list(times), dt, tolerance)
        self._assembler.update({"t": float(stops[0])})
        u, moment = self.interpolate(initial), moment_of(initial, self._space)

        def results() -> Iterator[tuple[float, PETSc.Vec]]:
            with (
                self._bounds(bounds) as limits,
                Evolution(self._timeline, method, dt, limits) as evolution,
            ):
                yield from evolution.run(u, stops, tolerance, moment.rates if moment else None)

        return results()

    def integrate(
        self,
        functional: Any,
        u: PETSc.Vec,
        on: str | None = None,
        *,
        intorder: int | None = None,
        **parameters: Any,
    ) -> Any:
        """scikit-fem's `Functional`, over the mesh or a named boundary or subdomain.

        Its `w` is a form's, with any further parameters that are given here.
        """
        with self._timeline.visiting(u, parameters) as state:
            return integral(self._assembler, functional, state, on, intorder)

    def reaction(self, u: PETSc.Vec, place: Any) -> Array:
        """For each component, the residual summed over the values that are fixed there."""
        moment = moment_of(u, self._space)
        with self._timeline.visiting(u, moment.solved_with if moment else {}) as state:
            return reaction(self._assembler, state, place)

    def probe(self, u: PETSc.Vec, points: Any) -> Array:
        """(…, count): the values at rank 0's points, which are (dimension, count)."""
        with self._timeline.visiting(u) as state:
            return self._point_values(state.values, points)

    def gather(self, u: PETSc.Vec) -> Array | None:
        """On rank 0, all the values, numbered as in `basis()`. On the others, None."""
        space = self._space
        with self._timeline.visiting(u) as state:
            coefficients = state.values.array.real[space.cell_nodes]
        return serial.gather(space.mesh, space.layout, coefficients)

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

    def write(
        self,
        path: str | os.PathLike[str],
        u: PETSc.Vec,
        time: float | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        """Write u as a VTU file for ParaView, whole or not at all. Rank 0 gathers it.

        A path that ends in .pvd is a series, to which each call adds u at this time.
        `fields` are further ones by name, each a function of `w` or a `Functional`.
        """
        with self._timeline.visiting(u) as state:
            self._writer.write(Path(path), state, time, self._timeline.step, fields)

    def save(self, path: str | os.PathLike[str], u: PETSc.Vec) -> None:
        """Write u, the time, the parameters and the history to an HDF5 file, all or nothing."""
        save(self._timeline, Path(path), u)

    def load(self, path: str | os.PathLike[str]) -> PETSc.Vec:
        """Take the time, the parameters and the history from such a file, and give its u."""
        u = load(self._timeline, Path(path))
        self._writer.resume(self._timeline.step)
        return u

    def error(self, u: PETSc.Vec) -> float | None:
        """The L2 norm of the error, where the equations have an exact solution."""
        if (exact := self._pde.exact) is None:
            return None
        with self._timeline.visiting(u) as state:
            return l2_error(self._space, state.values, exact, self._assembler.parameters.plain)
