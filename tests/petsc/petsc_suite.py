"""The tests that PETSc's installed tutorials declare, read with PETSc's own parser."""

import functools
import itertools
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import tutorials
from support import launch

MOST_RANKS = 4
# Of the values that a test loops over: the first, the last, and one between.
MOST_VARIANTS = 3


class Declared(NamedTuple):
    name: str
    #: Such as snes/ex5.c.
    source: str
    ranks: int
    arguments: list
    files: list


class Outcome(NamedTuple):
    status: int
    output: str
    #: Of the solver that has no prefix, in its last solve.
    solver_type: str
    reasons: list
    answer: np.ndarray


@functools.cache
def _defined():
    return set(
        re.findall(r"#define (\w+)", (tutorials.prefix() / "include/petscconf.h").read_text())
    )


def _is_met(requirement):
    word = requirement.lstrip("!")
    macro = re.fullmatch(r"defined?\((\w+)\)", word, re.IGNORECASE)
    names = (
        [macro[1]] if macro else [f"PETSC_{kind}_{word}" for kind in ("HAVE", "USE", "USE_REAL")]
    )
    return any(name.upper() in _defined() for name in names) != requirement.startswith("!")


def _variants(text):
    """{{a b}} in a test stands for each of a and b."""
    pieces = re.split(r"\{\{(.*?)\}[^}]*\}", text)
    choices = [shlex.split(p, posix=False) if i % 2 else [p] for i, p in enumerate(pieces)]
    every = ["".join(chosen) for chosen in itertools.product(*choices)]
    return [every[i] for i in np.unique(np.linspace(0, len(every) - 1, MOST_VARIANTS).astype(int))]


def _flattened(tests):
    for name, test in tests.items():
        for key in test.get("subtests", [None]):
            inner = test[key] if key else {}
            merged = {**test, **inner}
            for joined in ("args", "requires"):
                merged[joined] = f"{test.get(joined, '')} {inner.get(joined, '')}"
            yield name + f"_{key}" * bool(key), merged


def declared(package):
    """Those of snes, ts or ksp/ksp whose requirements this PETSc meets."""
    if tutorials.why_unavailable():
        return
    config = tutorials.sources().parent / "config"
    sys.path.insert(0, str(config))
    parse = runpy.run_path(str(config / "testparse.py"))["parseTestFile"]
    sys.path.remove(str(config))
    folder = tutorials.sources() / package / "tutorials"
    for path in sorted([*folder.glob("ex*.c"), *folder.glob("ex*.F90")]):
        blocks = parse(str(path), 0).get(path.name, {}).items()
        tests = {name: block for name, block in blocks if isinstance(block, dict)}
        build = tests.pop("build", {})
        for name, test in _flattened(tests):
            needs = f"{build.get('requires', '')} {test['requires']}".split()
            if (
                "TODO" in test
                or "TODO" in build
                or "command" in test
                or not all(map(_is_met, needs))
            ):
                continue
            text = re.sub(r"\$\{w?PETSC_DIR\}", str(tutorials.prefix()), test["args"])
            files = [folder / file for file in test.get("localrunfiles", "").split()]
            for number, variant in enumerate(_variants(f"{test.get('nsize', 1)} {text}")):
                ranks, *arguments = shlex.split(variant)
                if int(ranks) <= MOST_RANKS:
                    label = f"{package}/{name.removeprefix('run')}" + f"+{number}" * bool(number)
                    yield Declared(label, f"{package}/{path.name}", int(ranks), arguments, files)


@functools.cache
def program(source, folder):
    """None for one that does not compile by itself."""
    try:
        return tutorials.build(source, folder)
    except subprocess.CalledProcessError:
        return None


def _vector(path):
    data = path.read_bytes() if path.exists() else b""
    size = int.from_bytes(data[4:8], "big")
    return np.frombuffer(data, ">f8", size, 8) if len(data) >= 8 + 8 * size > 8 else np.zeros(0)


def run(executable, test, kind, folder, extra, seconds):
    """Through `exec` if there are extra options. None at the time limit."""
    folder.mkdir()
    for file in filter(Path.exists, test.files):
        (shutil.copytree if file.is_dir() else shutil.copy)(file, folder / file.name)
    flags = [word for word in extra if word.startswith("--")]
    options = [word for word in extra if word not in flags]
    words = [executable, *test.arguments, *options, "-nox", f"-{kind}_view", ":view"]
    words += [f"-{kind}_converged_reason", ":reasons::append"]
    words += [f"-{'ts' if test.source.startswith('ts') else kind}_view_solution", "binary:answer"]
    if extra:
        words = [sys.executable, "-m", "petsc_descent", "exec", *flags, *words]
    try:
        done = launch(*words, ranks=test.ranks, timeout=seconds, cwd=folder, errors="replace")
    except AssertionError:
        return None
    view, reasons = (
        p.read_text() if p.exists() else "" for p in (folder / "view", folder / "reasons")
    )
    named_type = next(iter(re.findall(r"type: (\w+)", view)), "")
    return Outcome(
        done.returncode,
        (done.stdout[-1500:] + done.stderr[:1500]),
        "garm" if "GARM runs in place" in view else named_type,
        re.findall(r"due to (\w+)", reasons),
        _vector(folder / "answer"),
    )
