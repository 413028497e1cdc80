"""Pictures of a solution and of convergence. They are drawn on one rank."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._files.output import atomically
from .extras import require

SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def _draw_solution(axes: Any, solution: Any) -> None:
    """A vector, an image, or (points, cells, values) of a mesh."""
    axes.set_title("solution")
    if isinstance(solution, np.ndarray) and solution.ndim == 1:
        axes.plot(solution.real, ".-" if len(solution) < 50 else "-")
        axes.set_xlabel("index")
        return
    if isinstance(solution, np.ndarray):
        shading = axes.imshow(solution.real, cmap="gray")
    else:
        points, cells, values = solution
        if points.shape[1] == 2:
            shading = axes.tripcolor(*points.T, cells, values, shading="gouraud", rasterized=True)
        else:
            depth = points[:, 2]
            near = abs(depth - np.median(depth)) <= np.quantile(abs(depth - np.median(depth)), 0.15)
            shading = axes.scatter(*points[near, :2].T, c=values[near], rasterized=True)
            axes.set_title(f"solution near z = {np.median(depth):.3g}")
        axes.set_aspect("equal")
    axes.figure.colorbar(shading)


@contextmanager
def _panels(path: Path, count: int) -> Iterator[Any]:
    figure = require("matplotlib.figure", "plot").Figure((6 * count, 4.8), layout="constrained")
    yield figure.subplots(1, count, squeeze=False)[0]
    with atomically(path) as draft:
        figure.savefig(draft, dpi=120)


def draw(path: Path, method: str, norms: Sequence[float], solution: Any) -> None:
    with _panels(path, 2) as (picture, convergence):
        _draw_solution(picture, solution)
        convergence.semilogy(norms, label=method)
        convergence.set(xlabel="iteration", ylabel="residual norm", title="convergence")
        convergence.legend()


def draw_race(path: Path, histories: Mapping[str, Sequence[tuple[float, float]]]) -> None:
    """Against time, since an iteration is a different amount of work in each method."""
    with _panels(path, 1) as (axes,):
        for index, (label, history) in enumerate(histories.items()):
            axes.semilogy(*np.reshape(history, (-1, 2)).T, ("-", "--")[index > 9], label=label)
        ends = [history[-1][0] for history in histories.values() if history]
        axes.set_xscale("symlog", linthresh=max(min(ends, default=0), 1e-3))
        axes.set(xlabel="seconds", ylabel="residual norm", title="convergence", xlim=0)
        axes.legend(fontsize=7)
