"""Dione's slides on the stabilized gradient method."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse.linalg

from .. import gallery
from .._petsc import PETSc
from .._solvers import Stabilized
from .report import Report, Verdict, within
from .runs import SELF, make_ksp, trace

# γ: (steps, residual norm, error). The errors of Tables 3 to 5 are relative.
TABLE_1 = {
    1: (10, 5.556241e-06, 2.778121e-06),
    10: (5, 1.097558e-06, 5.487792e-07),
    1e2: (3, 6.834489e-07, 3.417245e-07),
    1e5: (2, 1.407502e-10, 7.037052e-11),
    1e7: (1, 2.748737e-07, 1.343709e-07),
    1e10: (1, 2.748737e-10, 1.343710e-10),
}
TABLE_2 = {
    1: (17, 5.089472e-06, 2.544736e-06),
    10: (6, 1.200001e-06, 5.999770e-07),
    1e2: (3, 2.841455e-06, 1.416524e-06),
    1e5: (2, 3.302540e-10, 1.627850e-10),
    1e7: (1, 3.939543e-07, 1.843909e-07),
    1e10: (1, 3.939543e-10, 1.843909e-10),
}
TABLE_3 = {
    1e3: (2, 3.375476e-04, 3.636711e-02),
    1e5: (1, 5.124204e-04, 2.422998e-02),
    1e6: (1, 5.124875e-05, 1.815704e-02),
    1e7: (1, 5.124387e-06, 3.894896e-03),
    1e8: (1, 5.124346e-07, 2.517653e-03),
    1e10: (1, 5.124286e-09, 1.559364e-03),
    1e12: (1, 5.128325e-11, 2.469682e-03),
    1e15: (1, 1.214243e-13, 7.569430e-01),
}
TABLE_4 = {
    1e4: (10, 3.107685e02, 6.598306e04),
    1e5: (1, 3.999870e-04, 2.050952e-02),
    1e8: (1, 3.998163e-07, 4.699723e-04),
    1e10: (1, 3.998161e-09, 4.802968e-06),
    1e15: (1, 2.377694e-13, 5.183441e-10),
    1e20: (1, 2.742299e-13, 2.158979e-10),
}
# N: the same, and the condition number.
TABLE_5 = {
    50: (1, 1.793223e-14, 9.937144e-14, 8.4982e04),
    100: (1, 9.114684e-14, 2.659608e-12, 4.7433e06),
    200: (1, 2.742299e-13, 2.158979e-10, 3.8925e08),
    300: (1, 2.532943e-13, 2.253546e-10, 3.9430e08),
    400: (1, 3.542053e-13, 1.015846e-10, 3.9745e08),
}
_COLUMNS = [
    f"{what}, {whose}" for what in ("steps", "residual", "error") for whose in ("paper", "ours")
]
_OTHER_IMAGE = (
    "Our image is a phantom, not the slides' picture. So a row agrees if the steps are equal, "
    "and residual and error are within a factor of 30."
)


def _row(
    label: float, paper: tuple[float, ...], ours: tuple[float, ...], same_data: bool
) -> list[Any]:
    pairs = list(zip(paper[:3], ours, strict=True))
    verdict = within(1e-3, *pairs)
    if not same_data:
        factor = max(max(a / b, b / a) for a, b in pairs[1:])
        verdict = Verdict(paper[0] == ours[0] and factor <= 30, f"× {factor:.2g}")
    return [f"{label:g}", *(value for pair in pairs for value in pair), verdict]


def _solve(
    example: gallery.Example, method: Any, **tolerances: Any
) -> tuple[tuple[float, ...], Any]:
    run, exact = trace(method, example, **tolerances), example.solution.array_r
    error = np.linalg.norm(run.x - exact) / (np.linalg.norm(exact) or 1)
    return (run.steps, float(run.residuals[-1]), float(error)), run.x


def _radius(eigenvalues: Any, alpha: Any, gamma: Any = 0) -> Any:
    return np.max([abs((1 - alpha * value) / (1 + gamma * value)) for value in eigenvalues], axis=0)


def _draw_radii(axes: Any, title: str, eigenvalues: Any, powers: tuple[int, ...]) -> None:
    gammas = np.geomspace(1, 1e20, 300)
    for power in powers:
        axes.loglog(gammas, _radius(eigenvalues, 10.0**power, gammas), label=f"α = 1e{power}")
    axes.axhline(1, color="black", linewidth=0.5)
    axes.set(xlabel="γ", title=title)
    axes.legend(fontsize=7)


def _diagonal(report: Report) -> None:
    values, powers = np.geomspace(1e-5, 1e5, 300), (-5, -2, 0, 2, 5)
    with report.picture(
        "Spectral radius on diag(1, a): plain gradient, then stabilized", 3, 2
    ) as axes:
        for power in powers:
            fixed = 10.0**power
            axes[0].loglog(values, _radius([values**0, values], fixed), label=f"α = 1e{power}")
            axes[1].loglog(values, _radius([1, fixed], values), label=f"a = 1e{power}")
        for plain, variable in zip(axes, "aα", strict=False):
            plain.set(xlabel=variable, title="gradient method")
            plain.legend(fontsize=7)
        for stabilized, a in zip(axes[2:], (1e-5, 1e-2, 2, 1e5), strict=True):
            _draw_radii(stabilized, f"stabilized, a = {a:g}", [1, a], powers)

    example = gallery.diagonal(comm=SELF)
    for title, table, settings in (
        ("Table 1: diag(1, 2), half the exact step", TABLE_1, {"step": "exact", "alpha": 0.5}),
        ("Table 2: diag(1, 2), α = 0.1", TABLE_2, {"alpha": 0.1}),
    ):
        rows = []
        for gamma, paper in table.items():
            steps, residual, error = _solve(
                example, Stabilized(gamma=gamma, **settings), atol=5e-6
            )[0]
            rows.append(_row(gamma, paper, (steps, 2 * residual, error), same_data=True))
        note = "The slides print, and stop on, ‖2Ax‖. Rows agree within 0.1%."
        report.table(title, ["γ", *_COLUMNS, "verdict"], rows, note)


def _shaw(report: Report) -> None:
    example = gallery.shaw(comm=SELF)
    runs = {g: _solve(example, Stabilized(gamma=g), rtol=1e-5, max_it=1000) for g in TABLE_3}
    report.table(
        "Table 3: Shaw, n = 1000",
        ["γ", *_COLUMNS, "verdict"],
        (_row(gamma, TABLE_3[gamma], figures, True) for gamma, (figures, _) in runs.items()),
        "Rows agree within 0.1%. At the largest γ the error is amplified rounding, which differs.",
    )
    with report.picture("Shaw: reconstructions", 3, 2, 2.8) as axes:
        for one, gamma in zip(axes, (1e3, 1e5, 1e8, 1e10, 1e12, 1e15), strict=True):
            one.plot(runs[gamma][1], "k--", linewidth=0.8, label="stabilized")
            one.plot(example.solution.array_r.real, "g", label="exact")
            one.set_title(f"γ = {gamma:.0e}")
        axes[0].legend()
    with report.picture("Spectral radius: Shaw and the blur", 3) as axes:
        spectra = {"Shaw, n = 1000": np.linalg.eigvalsh(example.matrix.getDenseArray())}
        for n in (30, 50):
            dense = gallery.blur(n, SELF).matrix.convert("dense", PETSc.Mat())
            spectra[f"blur, N = {n}"] = np.linalg.eigvals(dense.getDenseArray())
        for one, (title, eigenvalues) in zip(axes, spectra.items(), strict=True):
            _draw_radii(one, title, eigenvalues, (-3, -2, 0, 2, 3))


def _solve_and_condition(example: gallery.Example) -> tuple[tuple[float, ...], Any, float]:
    """One factorisation serves both: at γ = 1e20 a step is a solve with A."""
    ksp = make_ksp(Stabilized(gamma=1e20), example.matrix, rtol=1e-5, max_it=100)
    x, b = example.start.copy(), example.start.copy()
    ksp.solve(example.rhs, x)
    figures, restored = (ksp.its, ksp.norm, example.error(x)), x.array_r.real.copy()

    def inverse(solve: Any, values: Any) -> Any:
        b.array[:] = values.ravel()
        solve(b, x)
        return x.array_r.real.copy()

    operator = scipy.sparse.linalg.LinearOperator(
        example.matrix.getSize(),
        matvec=lambda values: inverse(ksp.solve, values),
        rmatvec=lambda values: inverse(ksp.solveTranspose, values),
        dtype=float,
    )
    condition = scipy.sparse.linalg.onenormest(operator) * example.matrix.norm(PETSc.NormType.N1)
    ksp.destroy()
    return figures, restored, float(condition)


def _blur(report: Report, full: bool) -> None:
    example = gallery.blur(200, SELF)
    report.table(
        "Table 4: rotational blur, N = 200",
        ["γ", *_COLUMNS, "verdict"],
        (
            _row(g, paper, _solve(example, Stabilized(gamma=g), rtol=1e-5, max_it=10)[0], False)
            for g, paper in TABLE_4.items()
        ),
        _OTHER_IMAGE,
    )
    images: dict[str, Any] = {}

    def rows() -> Iterator[list[Any]]:
        for n, paper in list(TABLE_5.items())[: None if full else 3]:
            example = gallery.blur(n, SELF)
            figures, restored, condition = _solve_and_condition(example)
            shown = example.solution.array_r.real, example.rhs.array_r.real, restored
            for title, pixels in zip(("sharp", "blurred", "restored"), shown, strict=True):
                images[title] = pixels.reshape(n, n).copy()
            yield [
                *_row(n, paper, figures, False),
                paper[3],
                condition,
                within(0.05, (paper[3], condition)),
            ]

    report.table(
        "Table 5: rotational blur, γ = 1e20",
        ["N", *_COLUMNS, "verdict", "condition, paper", "condition, ours", "verdict"],
        rows(),
        f"{_OTHER_IMAGE} Condition numbers are estimates in the 1-norm, and agree within 5%.",
    )
    with report.picture(f"The restored image, N = {len(images['sharp'])}", 3, height=4.3) as axes:
        for one, (title, pixels) in zip(axes, images.items(), strict=True):
            one.imshow(pixels, cmap="gray", vmin=0, vmax=1)
            one.set(title=title, xticks=[], yticks=[])


def write(report: Report, full: bool) -> None:
    report.section(
        "The stabilized gradient method",
        "Ibrahima Dione, Stabilization of the Gradient Algorithm for Linear Systems (slides). "
        "The data have no noise.",
    )
    _diagonal(report)
    _shaw(report)
    _blur(report, full)
