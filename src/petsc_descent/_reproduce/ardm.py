"""The accelerated residual paper: sections 2 and 3 here, the PDEs of section 4 in ardm_pdes."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import gallery, stability
from .._solvers import ARDM, Nesterov
from . import ardm_pdes
from .report import Report, within
from .runs import SELF, trace


def _trajectories(report: Report, title: str, methods: dict[str, Any]) -> None:
    """On c(u) = 0.02 u₁² + 0.005 u₂², from (1, 1) with α = 1."""
    example = gallery.diagonal(0.25, SELF)
    example.matrix.scale(0.04)
    with report.picture(title, 2) as (plane, objective):
        for label, method in methods.items():
            path = trace(method, example, (1, 1), every=1, max_it=300, atol=1e-12).path
            plane.plot(*path.T, linewidth=1, label=label)
            objective.semilogy(path**2 @ [0.02, 0.005], linewidth=1)
        plane.set(xlabel="u₁", ylabel="u₂")
        plane.legend(fontsize=8)
        objective.set(xlabel="iteration", ylabel="c(u)")


def _stability(report: Report) -> None:
    schemes = {"Nesterov": stability.nesterov, "ARDM": stability.ardm}
    real, imaginary = np.meshgrid(np.linspace(-0.5, 5.5, 240), np.linspace(-3, 3, 241))
    with report.picture("Figure 4: stability regions in the plane of η", 2) as axes:
        for one, (name, scheme) in zip(axes, schemes.items(), strict=True):
            for index, beta in enumerate((0, 0.25, 0.5, 0.75, 1)):
                radius = scheme(beta).spectral_radius(real + 1j * imaginary)
                one.contour(real, imaginary, radius, [1], colors=f"C{index}")
                one.plot([], [], f"C{index}", label=f"β = {beta}")
            one.set(title=name, aspect="equal")
        axes[0].legend(fontsize=8)
    limits = {name: scheme(1).real_limit() for name, scheme in schemes.items()}
    report.table(
        "Real stability limits at β = 1",
        ["method", "paper", "ours", "verdict"],
        (
            [name, paper, limits[name], within(1e-4, (paper, limits[name]))]
            for name, paper in (("Nesterov", 4 / 3), ("ARDM", 4.5))
        ),
    )


def write(report: Report, full: bool) -> None:
    report.section(
        "Accelerated residual methods",
        "Nguyen, Fernandez, Freund and Peraire, SIAM J. Sci. Comput. (2018), with the misprints "
        "corrected as docs/methods.md lists them.",
    )
    plain = {"Nesterov": Nesterov(alpha=1, restart="none")}
    restarted = {
        rule: {f"{rule} restart": Nesterov(alpha=1, restart=rule)}
        for rule in ("function", "speed", "gradient")
    }
    ardm = {f"ARDM, β {beta}": ARDM(alpha=1, beta=beta) for beta in ("nesterov", "adaptive")}
    _trajectories(
        report, "Figures 1 and 2: oscillation, and a restart", plain | restarted["function"]
    )
    _trajectories(report, "Figure 3: restarts", plain | restarted["speed"] | restarted["gradient"])
    _stability(report)
    _trajectories(report, "Figure 5: ARDM", plain | restarted["gradient"] | ardm)
    ardm_pdes.write(report)
