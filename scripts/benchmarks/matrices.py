"""The matrices that GARM is tried on as a KSP: generated families, and a folder of files."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

#: The variable through which benchmark.py passes on --matrices.
FOLDER = "BENCHMARK_MATRICES"
SIDES = (16, 32, 64, 96)


class Sample(NamedTuple):
    family: str
    name: str
    is_held_out: bool
    entries: Any


def _line(n: int, convection: float = 0.0) -> Any:
    """−u″ + cu′ by central differences, times h²."""
    skew = convection / (2 * (n + 1))
    return sp.diags([-1 - skew, 2, -1 + skew], [-1, 0, 1], shape=(n, n))


def _gradient(n: int) -> Any:
    difference = sp.eye(n + 1, n) - sp.eye(n + 1, n, k=-1)
    return sp.vstack([sp.kron(sp.eye(n), difference), sp.kron(difference, sp.eye(n))])


def diffusion(n: int, contrast: float) -> Any:
    gradient = _gradient(n)
    conductivity = contrast ** np.random.default_rng(n).random(gradient.shape[0])
    return gradient.T @ sp.diags(conductivity) @ gradient


def convection(n: int, speed: float) -> Any:
    return sp.kronsum(_line(n, speed), _line(n, speed))


def _helmholtz(n: int, wave_number: float) -> Any:
    return convection(n, 0) - (wave_number / (n + 1)) ** 2 * sp.eye(n * n)


def darcy(n: int, leak: float) -> Any:
    gradient = _gradient(n)
    return sp.bmat([[sp.eye(gradient.shape[0]), gradient], [gradient.T, -leak * sp.eye(n * n)]])


def _vortex(n: int, speed: float) -> Any:
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-1, 1, n)] * 2))
    slope = (sp.eye(n, k=1) - sp.eye(n, k=-1)) / (2 * (n + 1))
    along_x = sp.diags(y * (1 - x**2)) @ sp.kron(sp.eye(n), slope)
    along_y = sp.diags(x * (y**2 - 1)) @ sp.kron(slope, sp.eye(n))
    return convection(n, 0) + speed * (along_x + along_y)


def _plate(n: int, tension: float) -> Any:
    laplacian = convection(n // 2, 0)
    return laplacian @ laplacian + tension * laplacian


def _upwind(n: int, reaction: float) -> Any:
    side = round(n ** (2 / 3))
    line = _line(side) + 5 * (sp.eye(side) - sp.eye(side, k=-1))
    return sp.kronsum(sp.kronsum(line, line), _line(side)) + reaction * sp.eye(side**3)


def _convected_waves(n: int, wave_number: float) -> Any:
    return convection(n, 5) - (wave_number / (n + 1)) ** 2 * sp.eye(n * n)


def _fixed_rows(n: int, contrast: float) -> Any:
    """Dirichlet conditions as MatZeroRows leaves them, which is not symmetric."""
    is_fixed = np.arange(n * n) % n == 0
    return sp.diags(1.0 - is_fixed) @ diffusion(n, contrast) + sp.diags(1.0 * is_fixed)


#: How to make it, two values of its parameter, and whether it is held out of tuning.
_FAMILIES: dict[str, tuple[Callable[[int, float], Any], tuple[float, float], bool]] = {
    "diffusion": (diffusion, (1, 1e4), False),
    "convection": (convection, (20, 400), False),
    "Helmholtz": (_helmholtz, (8, 30), False),
    "Darcy": (darcy, (1e-6, 1e-2), False),
    "upwind, 3D": (_upwind, (0, 10), False),
    "fixed rows": (_fixed_rows, (1, 100), False),
    "plate": (_plate, (0, 0.1), True),
    "vortex": (_vortex, (50, 1000), True),
    "convected waves": (_convected_waves, (7, 14), True),
}


def samples() -> Iterator[Sample]:
    for family, (make, values, is_held_out) in _FAMILIES.items():
        for n in SIDES:
            for value in values:
                yield Sample(
                    family, f"{family} {n}, {value:g}", is_held_out, make(n, value).tocsr()
                )
    files = sorted(Path(os.environ[FOLDER]).glob("*.mtx*")) if FOLDER in os.environ else []
    for index, file in enumerate(files):
        entries = sp.csr_matrix(scipy.io.mmread(file), dtype=float)
        family = "files, " + ("symmetric" if abs(entries - entries.T).max() == 0 else "other")
        yield Sample(family, file.name.split(".")[0], index % 3 == 2, entries)
