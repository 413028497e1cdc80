"""The default for large saddle points on 2 ranks: how it scales, and against LU."""

import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from .common import python_on_ranks, table, verdict
from .flow_cases import HELD_OUT, TUNED_ON

_RUN = str(Path(__file__).with_name("flow_run.py"))
# Along the cube's edge, for about 50,000 unknowns and for over 500,000.
_CELLS = 13, 28


def _scaling() -> None:
    small, large = (python_on_ranks(2, _RUN, "cube", str(cells)) for cells in _CELLS)
    growth = sum(large["cycles"]) / sum(small["cycles"])
    table(
        "Stokes in a cube, Taylor-Hood",
        ["unknowns", "iterations by Jacobian", "growth", "GB, both ranks", "seconds"],
        (
            [
                f"{run['unknowns']:,}",
                " + ".join(map(str, run["cycles"])) + ", then LU" * run["fell back"],
                verdict(growth, at_most=1.3) if run is large else "",
                verdict(run["bytes"] / 1e9, at_most=3),
                f"{run['seconds']:.1f}",
            ]
            for run in (small, large)
        ),
    )


def _rows(names: Iterable[str]) -> Iterator[list[object]]:
    ratios = []
    for name in names:
        run = python_on_ranks(2, _RUN, "case", name)
        ours, lu = run["ours"], run.get("lu")
        counts = f"{sum(ours['cycles'])} / {len(ours['cycles'])}" + ", then LU" * ours["fell back"]
        row = [name, f"{ours['unknowns']:,}", counts, f"{ours['seconds']:.1f}"]
        if lu is None:
            yield [*row, "LU fails", "", ""]
            continue
        ratios.append([ours[key] / lu[key] for key in ("seconds", "bytes")])
        yield [*row, *(f"{ratio:.2f}" for ratio in ratios[-1]), f"{run['difference']:.0e}"]
    columns = zip(*ratios, strict=True)
    means = (f"{statistics.geometric_mean(each):.2f} ({max(each):.2f})" for each in columns)
    yield ["geometric mean (worst)", "", "", "", *means, ""]


def run() -> None:
    _scaling()
    header = ["", "unknowns", "iterations / Jacobians", "seconds", "time / LU's", "memory / LU's"]
    for title, names in (("tuned on", TUNED_ON), ("held out", HELD_OUT)):
        table(f"Against LU, {title}", [*header, "difference"], _rows(names))
