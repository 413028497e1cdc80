"""A SNES's bounds from solve to solve."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from ..._bounds import Bounds
from ..._petsc import PETSc, hidden_vi
from ..._system import Workspace
from . import line_search, monitor
from .matrices import ReducedMatrices
from .source import Source, has_bounds
from .system import BoundedSystem


class BoundsKeeper:
    def __init__(self, replaces_newton: bool, is_reduced_space: bool) -> None:
        self._replaces_newton, self._is_reduced_space = replaces_newton, is_reduced_space
        self._source = Source()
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

    _is_monitored = False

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
        if self._matrices is None:
            workspace.forget()
            self._matrices = ReducedMatrices(x)
        parts = bounds, self._source, self._matrices
        system = BoundedSystem(snes, b, x, workspace, self._replaces_newton, *parts)
        with ExitStack() as stack:
            stack.enter_context(closing(system))
            stack.enter_context(line_search.projecting(snes, lambda: system.bounds))
            if not self._is_reduced_space:
                stack.enter_context(line_search.like_reduced_space(snes))
            system.heed_test()
            if self._is_monitored:
                system.own_monitor = lambda iteration: monitor.report(system, iteration)
            yield system
