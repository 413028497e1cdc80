"""The large PDEs of multigrid.py and whole_command.py, as `PDECase` takes them."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.spatial
import skfem

Case = dict[str, Any]
#: The solvers stop at 1e-8 by their own sums, which round differently.
TRUE_RESIDUAL = 1.1e-8
PROBLEMS: dict[str, Case] = {
    "poisson": {"name": "poisson"},
    "convection-diffusion": {"name": "convection-diffusion", "velocity": [50, 50]},
    "elliptic": {"name": "elliptic"},
    "burgers": {"name": "burgers"},
}
#: rough_run.py has their equations.
ROUGH = (
    "kink in the conductivity",
    "obstacle by a penalty",
    "radiating plate in kelvin",
    "gas in layered rock in pascal",
)


def _scattered(n: int) -> skfem.Mesh:
    """Delaunay's triangles on the square, no two of them alike."""
    points = np.reshape(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2), (2, -1))
    is_inside = ((points > 0) & (points < 1)).all(axis=0)
    points += is_inside * np.random.default_rng(1).uniform(-0.25, 0.25, points.shape) / n
    return skfem.MeshTri(points, scipy.spatial.Delaunay(points.T).simplices.T.copy())


def groups(folder: Path) -> dict[str, dict[str, Case]]:
    def saved(mesh: skfem.Mesh, name: str, **others: int) -> Case:
        mesh.save(path := folder / f"{name}.msh")
        return {"mesh_file": str(path), **others}

    def grid(kind: Any, dimension: int, n: int) -> skfem.Mesh:
        return kind.init_tensor(*[np.linspace(0, 1, n + 1)] * dimension)

    poisson, flow, elliptic, burgers = PROBLEMS.values()
    cube, corner = saved(grid(skfem.MeshTet, 3, 40), "cube"), skfem.MeshTri.init_lshaped()
    tuned = {name: case | {"n": 334} for name, case in PROBLEMS.items()}
    others = {
        "poisson, tetrahedra, P2": poisson | cube,
        "elliptic, tetrahedra, P2": elliptic | cube,
        "elliptic, L shape, P3": elliptic | saved(corner.refined(7), "corner"),
        "burgers, P2": burgers | {"n": 354, "degree": 2},
    }
    held_out = {
        "elliptic, quadrilaterals refined, Q3": elliptic
        | saved(grid(skfem.MeshQuad, 2, 17), "quads", refine=4, degree=3),
        "burgers, scattered and refined, P4": burgers
        | saved(_scattered(13), "few", refine=4, degree=4),
        "poisson, scattered, P3": poisson | saved(_scattered(250), "many"),
        "convection-diffusion, hexahedra refined, Q2": flow
        | saved(grid(skfem.MeshHex, 3, 5), "bricks", refine=3),
    }
    return {"P3 on the square": tuned, "other meshes and degrees": others, "held out": held_out}
