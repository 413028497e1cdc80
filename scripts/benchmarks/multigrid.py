"""The default solver on large problems and 2 ranks, against PETSc's own on GAMG and on our PC."""

import json
import tempfile
from pathlib import Path
from statistics import geometric_mean

from .common import python_on_ranks, table, verdict
from .large_cases import PROBLEMS, TRUE_RESIDUAL, Case, groups

_RUN = str(Path(__file__).with_name("multigrid_run.py"))
_TUNING = "-snes_ksp_ew -ksp_pc_side right -snes_lag_preconditioner -2"
_RIVALS = {"poisson": "cg", "convection-diffusion": "gmres"}


def _fastest(case: Case, *solvers: str, rounds: int = 2) -> list[dict[str, float]]:
    """The solvers take turns."""
    runs = [
        [python_on_ranks(2, _RUN, json.dumps(case), *solver.split()) for solver in solvers]
        for _ in range(rounds)
    ]
    if not all(run["residual_norm"] <= TRUE_RESIDUAL for turn in runs for run in turn):
        raise RuntimeError(f"a solver did not converge on {case}: {runs}")
    return [min(each, key=lambda run: run["seconds"]) for each in zip(*runs, strict=True)]


def _compare(title: str, cases: dict[str, Case]) -> None:
    rows, to_gamg, to_ours = [], [], []
    for name, case in cases.items():
        rival = _RIVALS.get(case["name"], "newtonls")
        tuned = f"{rival} -pc_type gamg {_TUNING * (rival == 'newtonls')}"
        ours, gamg, mg = _fastest(case, "garm", tuned, rival)
        to_gamg.append(ours["seconds"] / gamg["seconds"])
        to_ours.append(ours["seconds"] / mg["seconds"])
        rows.append(
            [
                name,
                f"{ours['unknowns']:,}",
                *(f"{run['seconds']:.2f}" for run in (ours, gamg, mg)),
                verdict(to_gamg[-1], at_most=0.3),
                f"{to_ours[-1]:.2f}",
                verdict(round(ours["seconds"] / ours["residual_seconds"]), at_most=80),
                " / ".join(f"{run['peak']:.2f}" for run in (ours, gamg, mg)),
            ]
        )
    header = ["", "unknowns", "ours, s", "PETSc's on GAMG, s", "PETSc's on mg, s"]
    table(title, [*header, "against GAMG", "against mg", "in residuals", "peak GB"], rows)
    print(f"\nMean against GAMG: {verdict(geometric_mean(to_gamg), at_most=0.18)}")
    print(f"Mean against mg: {geometric_mean(to_ours):.2f}")


def _growth(name: str, case: Case) -> list[str]:
    runs = [_fastest(case | {"n": n}, "garm")[0] for n in (167, 334, 667)]
    times = [1e6 * run["seconds"] / run["unknowns"] for run in runs]
    return [
        name,
        ", ".join(f"{time:.2f}" for time in times),
        verdict(times[-1] / min(times[:-1]), at_most=1.3),
        verdict(runs[1]["peak"], at_most=0.7),
        f"{runs[2]['peak']:.2f}",
    ]


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for title, cases in groups(Path(folder)).items():
            _compare(title, cases)
    table(
        "At 250,000 unknowns, a million, and 4 million",
        ["", "µs an unknown", "its growth", "GB, a million", "GB, 4 million"],
        (_growth(name, case) for name, case in PROBLEMS.items()),
    )
