"""The accelerated bidirectional paper."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import gallery
from .._solvers import A2DM, ASDM, BBM, RSDM, RSDM1, SDM, TwoDM
from .report import Report, Verdict, within
from .runs import SELF, Trace, trace

_LIMIT, _EVERY = 100_000, 50
_ONE_DIRECTIONAL = ("SDM", "BBM", "RSDM", "RSDM1", "ASDM")


def _methods(gamma: float, seed: int = 0) -> dict[str, Any]:
    contexts = SDM(), BBM(), RSDM(seed=seed), RSDM1(seed=seed), ASDM(), TwoDM(), A2DM(gamma=gamma)
    return dict(zip((*_ONE_DIRECTIONAL, "2DM", "A2DM"), contexts, strict=True))


def _error(x: Any) -> Any:
    return np.linalg.norm(x - 1, axis=-1)


def _example_1(report: Report) -> None:
    example, degrees = gallery.two_by_two(SELF), np.arange(1, 361)
    starts = 1 + np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    errors, matrix = {}, example.matrix.getDenseArray().real
    with report.picture("Figures 1 to 7: Example 1, 19 steps from 360 starts", 3, 7, 2.3) as axes:
        for row, name in enumerate(_methods(0.05)):
            runs = [
                trace(_methods(0.05, seed)[name], example, start, every=1, max_it=19)
                for seed, start in enumerate(starts)
            ]
            errors[name] = [_error(run.x) for run in runs]
            iterates, residuals, error = axes[3 * row : 3 * row + 3]
            iterates.plot(*np.vstack([run.path for run in runs]).T, ".", markersize=1.5)
            iterates.set(title=f"{name}: iterates", xlim=(-0.2, 2.2), ylim=(-0.2, 2.2))
            true = np.array([run.x for run in runs]) @ matrix - example.rhs.array_r.real
            squares = np.maximum(np.square(true).sum(axis=1), 1e-32)
            residuals.semilogy(degrees, squares, ".", markersize=2)
            residuals.set(title="last ‖r‖² by starting angle (0 as 1e-32)")
            error.semilogy(degrees, errors[name], ".", markersize=2)
            error.set(title="last error by starting angle")
    medians = {name: float(np.median(values)) for name, values in errors.items()}
    best_other = min(medians[name] for name in _ONE_DIRECTIONAL)
    rows = []
    for name, median in medians.items():
        stays = name in _ONE_DIRECTIONAL
        claim = "stays in the valley" if stays else "below all five one-directional methods"
        rows.append([name, claim, median, Verdict(median > 0.1 if stays else median < best_other)])
    report.table(
        "Example 1: error after 19 steps", ["method", "paper", "our median", "verdict"], rows
    )


def _steps(runs: list[Trace]) -> str:
    counts = sorted(run.steps if run.converged else np.inf for run in runs)
    low, high = (
        f"{count:,}" if count < np.inf else "over 100,000" for count in (counts[0], counts[-1])
    )
    return low if low == high else f"{low} to {high}"


def _large_example(
    report: Report,
    title: str,
    figures: str,
    example: gallery.Example,
    counts: dict[str, int],
    tries: int,
) -> None:
    noise = 1e-14 * np.random.default_rng(0).normal(size=(tries, example.start.getSize()))
    noise[0] = 0
    runs = {}
    for name, method in (_methods(0.15) | {"PETSc's CG": "cg"}).items():
        report.announce(f"{title}: {name}")
        runs[name] = [
            trace(method, example, example.start.array_r + change, _EVERY, atol=1e-8, max_it=_LIMIT)
            for change in noise
        ]
    cg = runs.pop("PETSc's CG")
    rows = []
    for name, tried in runs.items():
        typical = float(np.median([run.steps for run in tried]))
        verdict = (
            within(0.25, (counts[name], typical)) if name in counts else Verdict(typical >= _LIMIT)
        )
        paper = f"{counts[name]:,}" if name in counts else "over 100,000"
        rows.append([name, paper, _steps(tried), float(_error(tried[0].x)), verdict])
    report.table(
        f"{title}: steps to ‖r‖ < 1e-8",
        ["method", "paper", "ours", "our final error", "verdict"],
        [*rows, ["PETSc's CG", "", _steps(cg), float(_error(cg[0].x)), ""]],
        f"Ranges are over {tries} starts that differ by 1e-14. Counts agree within 25%.",
    )
    closest = min(runs, key=lambda name: _error(runs[name][0].x))
    report.table(
        f"{title}: the most accurate method",
        ["paper", "ours", "verdict"],
        [["A2DM", closest, Verdict(closest == "A2DM")]],
    )
    with report.picture(f"{figures}: {title}", 3, height=4) as (residual, error, components):
        for name, (run, *_) in runs.items():
            lowest = np.minimum.accumulate(run.residuals)
            residual.loglog(1 + np.arange(len(lowest)), lowest, label=name)
            error.loglog(1 + _EVERY * np.arange(len(run.path)), _error(run.path))
            components.semilogy(abs(run.x - 1), linewidth=0.8)
        residual.set(xlabel="step", title="lowest residual norm so far")
        residual.legend(fontsize=8)
        error.set(xlabel="step", title="error")
        components.set(xlabel="component", title="final error")


def write(report: Report, full: bool) -> None:
    report.section(
        "Accelerated and bidirectional steepest descent",
        "Three ill-posed systems and all seven methods. Examples 1 and 3 are normal equations.",
    )
    _example_1(report)
    hilbert, counts = gallery.hilbert(comm=SELF), {"RSDM1": 99_985, "A2DM": 81_660}
    _large_example(
        report, "Example 2, Hilbert", "Figures 8 to 10", hilbert, counts, 9 if full else 3
    )
    vandermonde = gallery.vandermonde(comm=SELF)
    _large_example(
        report, "Example 3, Vandermonde", "Figures 11 to 13", vandermonde, {}, 5 if full else 2
    )
