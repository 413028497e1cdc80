"""A self-contained HTML page of tables, pictures and computed verdicts."""

from __future__ import annotations

import base64
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any, NamedTuple

from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: .5rem 0 } img { max-width: 100% }
th, td { border-bottom: 1px solid #ccc; padding: .2rem .7rem; text-align: right }
th:first-child, td:first-child { text-align: left }
.agrees { background: #dff3df } .differs { background: #fbe0dc }
"""


class Verdict(NamedTuple):
    agrees: bool
    detail: str = ""


def within(tolerance: float, *pairs: tuple[float, float]) -> Verdict:
    """Whether ours is within this fraction of the paper's, in each (paper, ours) pair."""
    worst = max(abs(ours - paper) / abs(paper) for paper, ours in pairs)
    return Verdict(
        bool(worst <= tolerance),
        f"off by {100 * worst:.2g}%" if worst < 1 else f"× {1 + worst:.2g}",
    )


def _cell(value: Any) -> str:
    if isinstance(value, Verdict):
        word = "agrees" if value.agrees else "differs"
        return f'<td class="{word}">{word}{escape(value.detail and f" ({value.detail})")}</td>'
    return f"<td>{escape(f'{value:.7g}' if isinstance(value, float) else str(value))}</td>"


class Report:
    def __init__(self, announce: Callable[[str], None]) -> None:
        self.announce = announce
        self._parts: list[str] = []
        self._verdicts: Counter[bool] = Counter()

    def _add(self, tag: str, text: str) -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def section(self, title: str, text: str) -> None:
        self._add("h2", title)
        self._add("p", text)

    def table(
        self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], note: str = ""
    ) -> None:
        lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
        self.announce(title)
        for row in rows:
            self.announce(f"{title}: row {len(lines)}")
            lines.append("".join(map(_cell, row)))
            self._verdicts.update(bool(cell.agrees) for cell in row if isinstance(cell, Verdict))
        self._add("h3", title)
        self._parts.append(f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>")
        if note:
            self._add("p", note)

    @contextmanager
    def picture(
        self, title: str, columns: int, rows: int = 1, height: float = 3.6
    ) -> Iterator[list[Any]]:
        """Gives the axes to draw on, row by row."""
        self.announce(title)
        figure = Figure(figsize=(min(13, 4.6 * columns), height * rows), layout="constrained")
        yield list(figure.subplots(rows, columns, squeeze=False).flat)
        png = io.BytesIO()
        figure.savefig(png, dpi=90)
        self._add("h3", title)
        data = base64.b64encode(png.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">')

    def tally(self) -> str:
        return f"{self._verdicts[True]} comparisons agree, {self._verdicts[False]} differ"

    def html(self) -> str:
        title = "The papers, reproduced with petsc-descent"
        head = f'<meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
        body = "\n".join([f"<h1>{title}</h1><p>{self.tally()}.</p>", *self._parts])
        return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'
