"""A seed's problem, units, loads and solver options."""

from typing import NamedTuple

import numpy as np

from .differential_equations import Equations, Units
from .differential_models import FAMILIES, Model

_SOLVES = 14
# PETSc's threshold for a pivot is absolute, and some of these units fall below it.
_ANY_PIVOT = "-pc_factor_zeropivot 1e-200"
_LINEAR_SOLVERS = (
    *[f"-ksp_type preonly -pc_type lu {_ANY_PIVOT}"] * 3,
    *[f"-ksp_type gmres -pc_type lu {_ANY_PIVOT}"] * 2,
    f"-ksp_type gmres -pc_type ilu {_ANY_PIVOT}",
    f"-ksp_type bcgs -pc_type ilu {_ANY_PIVOT}",
    "-ksp_type gmres -pc_type jacobi -ksp_max_it 300",
    "-ksp_type gmres -pc_type sor -ksp_max_it 300",
)
_INTEGRATORS = ("beuler", "bdf", "cn", "arkimex", "arkimex -ts_arkimex_type l2")


class Case(NamedTuple):
    description: str
    model: Model
    units: Units
    block_size: int
    start: np.ndarray
    #: One of each for every solve of a sequence, where dt = ∞ asks for a steady state.
    #: Under TS the loads and coefficients are spread over the run, and the first dt is used.
    loads: np.ndarray
    coefficients: np.ndarray
    time_steps: np.ndarray
    #: Whether every solve starts from `start`, and not from the last answer.
    starts_afresh: bool
    snes_options: str
    #: Empty for a sequence on one SNES.
    ts_options: str
    #: A pre-check keeps each change of v within this.
    longest_change: float | None
    #: Of a residual and of a Jacobian, in matrix products. They need not be true.
    costs: tuple[float, float] | None


def _fold(model: Model) -> float:
    """The greatest load that continuation from zero reaches."""
    v, load, step = np.zeros(model.shape), 0.0, 0.25
    while step > 1e-4:
        root = Equations(model, load + step).root_near(v, reach=0.3)
        if root is None:
            step /= 2
        else:
            v, load = root, load + step
    return load


def _loads_near_fold(rng: np.random.Generator, name: str, cells: int) -> tuple[str, np.ndarray]:
    # Only Bratu's problem has no root past its fold. Which one Newton finds there is luck.
    is_past = name == "Bratu" and rng.random() < 0.4
    top = rng.uniform(1.01, 1.3) if is_past else 1 - 10 ** rng.uniform(-2.5, -1)
    up = np.linspace(rng.uniform(-1, 0.2), top, rng.integers(4, 14))
    loads = _fold(Model(FAMILIES[name], 1, cells)) * np.r_[up, up[-2::-1]]
    return "past a fold" if is_past else "to a fold and back", loads


def _loads(rng: np.random.Generator) -> tuple[str, np.ndarray]:
    i = np.arange(1, _SOLVES + 1)
    shapes = {
        "ramp": i / _SOLVES,
        "wave": np.sin(rng.uniform(0.2, 0.9) * i),
        "jumps": np.repeat(rng.uniform(-0.5, 1, _SOLVES), rng.integers(1, 5, _SOLVES))[:_SOLVES],
        "settling": 1 - rng.uniform(0.1, 0.7) ** i,
        "decay": rng.uniform(0.1, 0.7) ** (i - 1),
        "switched off": 1.0 * (i < 4),
    }
    name = rng.choice(list(shapes))
    return name, rng.uniform(0.5, 2) * shapes[name]


def _sudden_changes(rng: np.random.Generator, count: int, decades: float) -> np.ndarray:
    """Factors that stay at 1 in half of the cases."""
    levels = np.r_[1, 10 ** rng.uniform(-decades / 2, decades, count)]
    return levels[np.cumsum(rng.random(count) < rng.choice([0, 0.2]))]


def _tolerances(rng: np.random.Generator, weight: float) -> str:
    choices = (
        (0.5, f"-snes_rtol {rng.choice([1e-3, 1e-4, 1e-4, 1e-5, 1e-6, 1e-10, 1e-12]):g}"),
        (0.25, f"-snes_atol {weight * 10 ** rng.uniform(-10, -4):.1e}"),
        (0.35, f"-snes_stol {rng.choice([0, 1e-12, 1e-6, 1e-4]):g}"),
        (0.15, f"-snes_max_it {rng.choice([10, 25, 200])}"),
    )
    return " ".join(option for chance, option in choices if rng.random() < chance)


def _ts_options(rng: np.random.Generator, dt: float, units: np.ndarray) -> str:
    integrator = rng.choice(_INTEGRATORS)
    adaptivity = "-ts_adapt_type none"
    if rng.random() < 0.5:
        tolerance = 10 ** rng.uniform(-4, -2)
        adaptivity = (
            f"-ts_adapt_type basic -ts_rtol {tolerance:.1e} -ts_atol {tolerance * units.min():.1e}"
        )
    steps = 7 if "arkimex" in integrator else 20
    return f"-ts_type {integrator} -ts_dt {dt:.2e} -ts_max_steps {steps} {adaptivity}"


def draw(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    name = rng.choice(list(FAMILIES))
    family = FAMILIES[name]
    fields = max(family.fields, rng.choice([1, 2, 2, 3]))
    cells = rng.choice([3, 5, 8, 12, 20, 30, 50, 100], p=np.array([2, 3, 4, 4, 3, 2, 1, 1]) / 20)
    model = Model(family, fields, cells)

    units, weights = (
        10.0 ** (rng.integers(-10, 7, fields) * (rng.random() < 0.7)) for _ in range(2)
    )
    offsets = rng.choice([0, 0, 0, 300, 300, 1e5], fields) * (rng.random() < 0.6)
    is_interlaced = rng.random() < 0.5
    block_size = fields if is_interlaced and rng.random() < 0.5 else 1

    kinds = ["steady"] * (6 if family.has_fold else 2) * family.has_steady_state
    kind = rng.choice([*kinds, "implicit Euler", "TS", "TS"])
    history, loads = _loads_near_fold(rng, name, cells) if family.has_fold else _loads(rng)
    coefficients = _sudden_changes(rng, len(loads), 2)
    dt = np.inf if kind == "steady" else 10 ** rng.uniform(-2.5, -0.3)
    time_steps = dt * _sudden_changes(rng, len(loads), 1.5)
    bump = np.sin(np.pi * (np.arange(cells) + 0.5) / cells)
    start = rng.uniform(0, 0.3, (fields, 1)) * bump * (rng.random() < 0.5)
    starts_afresh = kind == "steady" and rng.random() < 0.1

    search = rng.choice(["bt", "bt", "bt", "basic", "basic", "l2"])
    options = f"{rng.choice(_LINEAR_SOLVERS)} -snes_linesearch_type {search}"
    options = f"{options} {_tolerances(rng, weights.max())}".strip()
    ts_options = _ts_options(rng, dt, units) if kind == "TS" else ""
    longest_change = rng.choice([0.2, 0.5]) if rng.random() < 0.12 else None
    costs = (round(10 ** rng.uniform(0, 2.7), 1), round(10 ** rng.uniform(0.5, 3.7), 1))
    costs = costs if rng.random() < 0.75 else None

    def listed(values: np.ndarray) -> str:
        return " ".join(f"{value:g}" for value in values)

    description = (
        f"{name}, {kind}{', afresh' * bool(starts_afresh)}, {history}, {fields} × {cells} "
        f"{'interlaced' if is_interlaced else 'blocked'} (block size {block_size}); "
        f"units {listed(units)}; offsets {listed(offsets)}; weights {listed(weights)}; "
        f"pre-check {longest_change}; costs {costs}; {options} {ts_options}"
    )
    return Case(
        description.strip(),
        model,
        Units(model, units, offsets, weights, is_interlaced),
        block_size,
        start,
        loads,
        coefficients,
        time_steps,
        starts_afresh,
        options,
        ts_options,
        longest_change,
        costs,
    )
