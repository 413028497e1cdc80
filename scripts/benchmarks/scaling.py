"""A million unknowns: speed-up on two ranks, peak memory, and growth with the size."""

from pathlib import Path

from .common import python_on_ranks, table, verdict

_RUN = str(Path(__file__).with_name("scaling_run.py"))
_ROWS = [
    ("ARDM", "none", 0.6),
    ("ARDM", "bjacobi", 1.5),
    ("GARM", "none", 0.6),
    ("GARM", "none", 0.6, "-snes_max_it", "400"),
    ("GARM", "none", 0.6, "-snes_garm_depth", "3"),
]


def _measure(method: str, n: int, ranks: int, *options: str) -> dict[str, float]:
    return python_on_ranks(ranks, _RUN, method, str(n), "-snes_max_it", "60", *options)


def _row(method: str, pc: str, memory_goal: float, *options: str) -> list[str]:
    one, two = (_measure(method, 334, ranks, "-pc_type", pc, *options) for ranks in (1, 2))
    speed_up = one["seconds_an_evaluation"] / two["seconds_an_evaluation"]
    peaks = (verdict(run["peak"], at_most=memory_goal) for run in (one, two))
    return [" ".join([method, *options]), pc, verdict(speed_up, at_least=1.6), *peaks]


def run() -> None:
    table(
        "A million unknowns: elliptic, P3, n = 334, the first 60 iterations",
        ["method", "PC", "speed-up on 2 ranks", "peak GB, 1 rank", "peak GB, sum of 2 ranks"],
        (_row(*row) for row in _ROWS),
    )
    empty, *runs = (_measure("ARDM", n, 1) for n in (2, 84, 167, 334))
    table(
        "Growth with the size: ARDM with ILU, 1 rank, less the cost of an empty run",
        ["unknowns", "set-up, µs an unknown", "peak, bytes an unknown"],
        (
            [
                f"{run['unknowns']:,}",
                f"{1e6 * (run['set_up'] - empty['set_up']) / run['unknowns']:.1f}",
                f"{1e9 * (run['peak'] - empty['peak']) / run['unknowns']:.0f}",
            ]
            for run in runs
        ),
    )
