"""`petsc-descent reproduce`: the papers' tables and figures from our solvers, as one HTML file."""

from __future__ import annotations

import argparse
from contextlib import closing
from importlib import import_module

from .._files.output import atomically, check_writable
from .arguments import PAPERS
from .extras import require
from .parallel import on_first_rank, say
from .progress import Progress


def _write(request: argparse.Namespace, progress: Progress) -> str:
    require("matplotlib", "plot")
    from .._reproduce.report import Report

    check_writable(request.output)
    report = Report(progress.show)
    for paper in [request.paper] if request.paper else PAPERS:
        if not progress.visible:
            say(f"reproducing {paper}")
        import_module(f".._reproduce.{paper}", __package__).write(report, request.full)
    with atomically(request.output) as draft:
        draft.write_text(report.html(), encoding="utf-8")
    return f"wrote {request.output}: {report.tally()}"


def run(request: argparse.Namespace) -> int:
    with closing(Progress()) as progress:
        summary = on_first_rank(_write, request, progress)
    say(summary)
    return 0
