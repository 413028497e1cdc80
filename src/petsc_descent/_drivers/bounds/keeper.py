"""A SNES's bounds from solve to solve."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from ..._bounds import Bounds
from ..._petsc import PETSc, hidden, hidden_vi
from ..._petsc.constructors import NEWTON, REDUCED_SPACE
from ..._system import Workspace
from ..line_search import LineSearch
from . import line_search, monitor
from .matrices import ReducedMatrices
from .source import Source, has_bounds
from .system import BoundedSystem


class BoundsKeeper:
    def __init__(self, type_name: str) -> None:
        self._replaces_newton = type_name in (NEWTON, REDUCED_SPACE)
        self._is_reduced_space = type_name == REDUCED_SPACE
        self._source, self._is_monitored = Source(), False
        self._matrices: ReducedMatrices | None = None

    def reset(self) -> None:
        self._source.reset()
        if self._matrices is not None:
            self._matrices.destroy()
        self._matrices = None

    def read_options(self, snes: PETSc.SNES) -> None:
        """Those of PETSc's own bounded types."""
        if self._replaces_newton:
            return
        options = PETSc.Options(snes.getOptionsPrefix())
        if options.hasName("snes_vi_zero_tolerance"):
            hidden_vi.set_zero_tolerance(snes, options.getReal("snes_vi_zero_tolerance"))
        self._is_monitored = options.getBool("snes_vi_monitor", False)

    def leave_ksp(self, snes: PETSc.SNES) -> None:
        if self._matrices is not None:
            self._matrices.leave(snes.getKSP())
        self.reset()

    def are_given(self, snes: PETSc.SNES) -> bool:
        # A program that has chosen Newton's method has chosen to leave its DM's bounds aside.
        return has_bounds(snes, in_dm=not self._replaces_newton)

    def read(self, snes: PETSc.SNES, x: PETSc.Vec) -> Bounds | None:
        """None if they are all infinite, and the KSP has never had the reduced system."""
        if not self.are_given(snes):
            return None
        bounds = self._source.read(snes, x)
        return bounds if self._source.is_any_finite or self._matrices is not None else None

    @contextmanager
    def system(
        self,
        snes: PETSc.SNES,
        b: PETSc.Vec | None,
        x: PETSc.Vec,
        workspace: Workspace,
        bounds: Bounds,
    ) -> Iterator[BoundedSystem]:
        if LineSearch(snes).ignores_bounds:
            raise ValueError("the line search nleqerr does not keep variable bounds: use bt")
        if self._matrices is None:
            workspace.forget()
            ksp = snes.getKSP()
            if hidden.is_set_up(ksp.getPC()) and ksp.getOperators()[1].getSize()[0] != x.getSize():
                ksp.reset()  # an earlier bounded solver has left a submatrix there
            self._matrices = ReducedMatrices(x)
        parts = bounds, self._source, self._matrices
        system = BoundedSystem(snes, b, x, workspace, self._replaces_newton, *parts)
        with ExitStack() as stack:
            stack.enter_context(closing(system))
            stack.enter_context(line_search.projecting(snes, lambda: system.bounds))
            if not self._is_reduced_space:
                stack.enter_context(line_search.like_reduced_space(snes))
            if self._is_monitored:
                system.own_monitor = lambda iteration: monitor.report(system, iteration)
            yield system
