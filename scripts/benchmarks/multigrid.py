"""The default solver on large problems and 2 ranks, against PETSc's own on GAMG and on our PC."""

import json
import tempfile
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import skfem

from .common import python_on_ranks, table, verdict

_RUN = str(Path(__file__).with_name("multigrid_run.py"))
_NEWTON = "newtonls -snes_ksp_ew -ksp_pc_side right -snes_lag_preconditioner -2"
_RIVALS = {"poisson": "cg", "convection-diffusion": "gmres"}
_PROBLEMS: dict[str, dict[str, Any]] = {
    "poisson": {"name": "poisson"},
    "convection-diffusion": {"name": "convection-diffusion", "velocity": [50, 50]},
    "elliptic": {"name": "elliptic"},
    "burgers": {"name": "burgers"},
}
# The solvers stop at 1e-8 by their own sums, which round differently.
_TRUE_RESIDUAL = 1.1e-8
Case = dict[str, Any]


def _fastest(case: Case, *solvers: str, rounds: int = 2) -> list[dict[str, float]]:
    """The solvers take turns."""
    runs = [
        [python_on_ranks(2, _RUN, json.dumps(case), *solver.split()) for solver in solvers]
        for _ in range(rounds)
    ]
    if not all(run["residual_norm"] <= _TRUE_RESIDUAL for turn in runs for run in turn):
        raise RuntimeError(f"a solver did not converge on {case}: {runs}")
    return [min(each, key=lambda run: run["seconds"]) for each in zip(*runs, strict=True)]


def _compare(title: str, cases: dict[str, Case], mean_goal: float) -> None:
    rows, to_gamg, to_ours = [], [], []
    for name, case in cases.items():
        rival = _RIVALS.get(case["name"], _NEWTON)
        ours, gamg, mg = _fastest(case, "garm", f"{rival} -pc_type gamg", f"{rival} -pc_type mg")
        to_gamg.append(ours["seconds"] / gamg["seconds"])
        to_ours.append(ours["seconds"] / mg["seconds"])
        rows.append(
            [
                name,
                f"{ours['unknowns']:,}",
                *(f"{run['seconds']:.2f}" for run in (ours, gamg, mg)),
                verdict(to_gamg[-1], at_most=0.7),
                f"{to_ours[-1]:.2f}",
                f"{ours['seconds'] / ours['residual_seconds']:.0f}",
                " / ".join(f"{run['peak']:.2f}" for run in (ours, gamg, mg)),
            ]
        )
    header = ["", "unknowns", "ours, s", "PETSc's on GAMG, s", "PETSc's on mg, s"]
    table(title, [*header, "against GAMG", "against mg", "in residuals", "peak GB"], rows)
    print(f"\nMean against GAMG: {verdict(geometric_mean(to_gamg), at_most=mean_goal)}")
    print(f"Mean against mg: {verdict(geometric_mean(to_ours), at_most=1)}")


def _growth(name: str, case: Case) -> list[str]:
    small, middle, large = (_fastest(case | {"n": n}, "garm")[0] for n in (82, 334, 667))
    empty = _fastest(case | {"n": 2}, "garm", rounds=1)[0]

    def for_an_unknown(key: str) -> str:
        first, last = ((run[key] - empty[key]) / run["unknowns"] for run in (small, large))
        return verdict(last / first, at_most=1.3)

    return [
        name,
        ", ".join(str(run["iterations"]) for run in (small, middle, large)),
        verdict(large["iterations"] / small["iterations"], at_most=1.2),
        for_an_unknown("seconds"),
        for_an_unknown("peak"),
        verdict(middle["peak"], at_most=1.1),
    ]


def _saved(mesh: skfem.Mesh, path: Path) -> str:
    mesh.save(path)
    return str(path)


def run() -> None:
    _compare("P3, n = 334", {name: case | {"n": 334} for name, case in _PROBLEMS.items()}, 0.45)
    with tempfile.TemporaryDirectory() as folder:
        cube = _saved(
            skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 41)] * 3), Path(folder, "c.msh")
        )
        cases = {name: case | {"mesh_file": cube} for name, case in _PROBLEMS.items()}
        _compare("Tetrahedra, P2", cases, 0.7)
        corner = _saved(skfem.MeshTri.init_lshaped().refined(7), Path(folder, "l.msh"))
        flow = {"name": "convection-diffusion", "velocity": [200, -100]}
        held_out = {
            "poisson, L shape, P2": {"name": "poisson", "mesh_file": corner, "degree": 2},
            "elliptic, L shape, P3": {"name": "elliptic", "mesh_file": corner},
            "velocity 200 −100, P4": flow | {"n": 177, "degree": 4},
            "burgers, P2": {"name": "burgers", "n": 354, "degree": 2},
        }
        _compare("Held out of tuning", held_out, 0.45)
    table(
        "From 60,000 to 4 million unknowns, less the cost of an empty run",
        ["", "iterations", "their growth", "time an unknown", "memory an unknown", "GB, a million"],
        (_growth(name, case) for name, case in _PROBLEMS.items()),
    )
