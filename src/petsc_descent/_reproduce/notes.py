"""The lecture notes on steepest descent."""

from __future__ import annotations

import numpy as np

from .. import gallery
from .._solvers import SDM
from .report import Report, Verdict
from .runs import SELF, trace


def write(report: Report, full: bool) -> None:
    report.section(
        "Lecture notes: steepest descent",
        "Yibo Wang, Xiangtan University (2024). From zero to a residual norm of 1e-8.",
    )
    examples = gallery.lecture_1(SELF), gallery.lecture_2(SELF)
    runs = [trace(SDM(), example, every=1, atol=1e-8, max_it=100) for example in examples]
    report.table(
        "Examples 1 and 2",
        ["example", "the notes", "our steps", "our solution", "verdict"],
        (
            [i, "converges within 100 steps", run.steps, np.round(run.x, 6), Verdict(run.converged)]
            for i, run in enumerate(runs, 1)
        ),
    )
    with report.picture("Figures 1 and 2: Example 1", 2) as (components, residual):
        components.plot(runs[0].path, ".-", label=[f"x{i}" for i in range(1, 5)])
        components.set(xlabel="step", title="components")
        components.legend(loc="center right")
        residual.semilogy(runs[0].residuals, ".-")
        residual.set(xlabel="step", title="residual norm")

    def energy(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (3 * x**2 + 2 * x * y + 5 * y**2) / 2 + x - y

    with report.picture("Figures 3 to 5: the zigzag of Example 2", 3, height=4.2) as (slot, *flat):
        surface = slot.figure.add_subplot(
            slot.get_subplotspec(), projection="3d", computed_zorder=False
        )
        slot.remove()
        grid = np.meshgrid(np.linspace(-0.7, 0.1, 60), np.linspace(-0.1, 0.6, 60))
        surface.plot_surface(*grid, energy(*grid), cmap="viridis", alpha=0.6)
        surface.plot(*runs[1].path.T, energy(*runs[1].path.T), "r.-")
        surface.locator_params(nbins=4)
        for axes, start in zip(flat, ((0, 0), (-0.2, 0)), strict=True):
            axes.contour(*grid, energy(*grid), 30, linewidths=0.6)
            axes.plot(*trace(SDM(), examples[1], start, every=1, atol=1e-8).path.T, "r.-")
            axes.set(aspect="equal", title=f"from {start}")
