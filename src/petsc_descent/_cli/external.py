"""Run somebody's PETSc program with extra options, and read PETSc's own account of it."""

from __future__ import annotations

import re
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from .launch import launch

# PETSc's own prefixes for a solver inside another.
_INNER = re.compile(
    r"(^|_)(npc|fas|sub|mg|fieldsplit|ksp|pc|redundant|telescope|patch|stabilized)_"
)
_MARK = "-petsc_descent_reads_arguments"


@dataclass(frozen=True)
class Program:
    command: Sequence[str]
    #: Of its outermost solvers: "snes" or "ksp", and their option prefixes.
    kind: str = "snes"
    prefixes: Sequence[str] = ("",)
    #: Whether it hands its command line to PETSc, where options outrank those of PETSC_OPTIONS.
    reads_arguments: bool = True

    def prefixed(self, options: Sequence[str]) -> list[str]:
        return [
            re.sub(r"^-(?=[a-z])", f"-{prefix}", word)
            for prefix in self.prefixes
            for word in options
        ]


@dataclass
class Account:
    """Summed over all the solves of the program's outermost solvers."""

    converged: bool = False
    reason: str = ""
    iterations: int = 0
    evaluations: int = 0
    jacobians: int = 0
    seconds: float = float("inf")
    #: As PETSc samples it, summed over the ranks; and the true peak of the largest process.
    peak_bytes: int = 0
    largest_process_bytes: int = 0
    #: Seconds since the first, and the residual norm.
    history: list[tuple[float, float]] = field(default_factory=list)
    #: The types of solver that ran.
    types: set[str] = field(default_factory=set)
    #: Of what the program itself printed.
    last_line: str = ""


def _read(path: Path) -> str:
    return path.read_text(errors="replace") if path.exists() else ""


def _event(log: str, name: str) -> tuple[int, float]:
    """Calls and seconds, over all stages."""
    rows = re.findall(rf"^{name} +(\d+) +\S+ +(\d\.\d+e[+-]\d+)", log, re.MULTILINE)
    return sum(int(calls) for calls, _ in rows), sum(float(seconds) for _, seconds in rows)


def survey(command: Sequence[str], ranks: int, time_limit: float) -> Program:
    """Run it, to learn its solvers from PETSc's help, and whether PETSc sees its arguments."""
    for arguments, options in ([_MARK], ["-help"]), ([], ["-help"]), ([], []):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            options = [*options, "-log_view", f":{folder / 'log'}"]
            status = launch([*command, *arguments], options, ranks, time_limit, folder).status
            log, printed, errors = (_read(folder / file) for file in ("log", "output", "errors"))
        if status is None:
            raise ValueError(f"{command[0]}, run as it is: {_late(time_limit)}")
        for kind in ("snes", "ksp"):
            if _event(log, f"{kind.upper()}Solve")[0]:
                found = re.findall(rf"^ *-(\S*?){kind}_type <", printed, re.MULTILINE)
                prefixes = [p for p in dict.fromkeys(found) if not _INNER.search(p)] or [""]
                return Program(command, kind, prefixes, reads_arguments=_MARK in log)
    cause = _cause(status, errors) if status else "it ran no KSP or SNES"
    raise ValueError(f"{command[0]}, run as it is: {cause}")


class _Stopwatch:
    """Notes when each line of PETSc's monitors appears, since they print no time."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._read_so_far = dict.fromkeys(paths, 0)
        self._lines: list[tuple[float, float]] = []
        self._last_look = time.monotonic()

    def __call__(self) -> None:
        before, self._last_look = self._last_look, time.monotonic()
        for path, start in self._read_so_far.items():
            if path.exists():
                with path.open("rb") as file:
                    file.seek(start)
                    lines = file.read().rpartition(b"\n")[0]
                self._read_so_far[path] += len(lines)
                norms = re.findall(rb"norm (\S+)", lines)
                share = (self._last_look - before) / max(len(norms), 1)
                self._lines += [(before + i * share, float(n)) for i, n in enumerate(norms, 1)]

    def history(self) -> list[tuple[float, float]]:
        return [(moment - self._lines[0][0], norm) for moment, norm in self._lines]


def run_program(
    program: Program, options: Sequence[str], ranks: int, time_limit: float, history: bool = False
) -> Account:
    """The options are given as they stand, with their prefixes."""
    kind, numbers = program.kind, range(len(program.prefixes))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = [*options, "-log_view", f":{folder / 'log'}", "-memory_view"]
        for number, prefix in enumerate(program.prefixes):
            options += [f"-{prefix}{kind}_converged_reason", f":{folder}/reasons{number}::append"]
            options += [f"-{prefix}{kind}_view", f":{folder}/view{number}"]
            options += [f"-{prefix}{kind}_monitor", f":{folder}/history{number}"] * history
        watch = _Stopwatch([folder / f"history{number}" for number in numbers if history])
        arguments, options = (options, []) if program.reads_arguments else ([], options)
        ending = launch([*program.command, *arguments], options, ranks, time_limit, folder, watch)
        if ending.status is None:
            return Account(reason=_late(time_limit))
        reasons = "".join(_read(folder / f"reasons{number}") for number in numbers)
        endings = re.findall(r"due to (\w+)(?: iterations (\d+))?", reasons)
        log = _read(folder / "log")
        if not endings or not log:
            silent = f"the program ran no {kind.upper()} that reads its options"
            errors = _read(folder / "errors")
            return Account(reason=_cause(ending.status, errors) if ending.status else silent)
        printed, _, memory = _read(folder / "output").rpartition("Summary of Memory Usage")
        views = (re.search(r"type: (\w+)", _read(folder / f"view{number}")) for number in numbers)
        types = {view[1] for view in views if view}

    peak = re.search(r"process memory: +total (\S+)", memory)
    return replace(
        _verdict([reason for reason, _ in endings], ending.status),
        iterations=sum(int(iterations or 0) for _, iterations in endings),
        evaluations=_event(log, "SNESFunctionEval" if kind == "snes" else "MatMult")[0],
        jacobians=_event(log, "SNESJacobianEval")[0],
        seconds=_event(log, f"{kind.upper()}Solve")[1],
        peak_bytes=int(float(peak[1])) if peak else 0,
        largest_process_bytes=ending.peak_bytes,
        last_line=printed.strip().rpartition("\n")[2],
        history=watch.history(),
        types=types,
    )


def _verdict(reasons: Sequence[str], status: int) -> Account:
    failures = [reason for reason in reasons if not reason.startswith("CONVERGED")]
    if not failures:
        return Account(not status, f"exit status {status}" if status else reasons[-1])
    # One name for it, whichever kind of solver and version of PETSc.
    reason = failures[0].replace("DIVERGED_ITS", "DIVERGED_MAX_IT")
    return Account(
        False, reason + f" in {len(failures)} of {len(reasons)} solves" * (len(reasons) > 1)
    )


def _late(time_limit: float) -> str:
    return f"stopped at the time limit of {time_limit:.3g} s"


def _cause(status: int, errors: str) -> str:
    lines = re.findall(r"(?:^\w+Error|PETSC ERROR|error): *([A-Za-z].*)", errors, re.MULTILINE)
    return f"exit status {status}" + (f": {lines[0].strip()}" if lines else "")
