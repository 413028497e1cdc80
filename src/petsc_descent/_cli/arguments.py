"""The command line. Words with two dashes are ours; words with one are PETSc's."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

PDES = ("poisson", "convection-diffusion", "elliptic", "burgers")
GALLERY = (
    "two-by-two",
    "hilbert",
    "vandermonde",
    "lecture-1",
    "lecture-2",
    "diagonal",
    "shaw",
    "blur",
)
PAPERS = ("ardm", "bidirectional", "slides", "notes")
_NAMES = (*PDES, *GALLERY, *PAPERS)


class _Parser(argparse.ArgumentParser):
    quiet = False

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")

    def print_help(self, file: Any = None) -> None:
        if not self.quiet:
            super().print_help(file)


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {text.strip()}")
    return int(text)


def whole(text: str) -> int:
    if int(text) < 0:
        raise argparse.ArgumentTypeError(f"must be 0 or more, not {text.strip()}")
    return int(text)


def seconds(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError(f"must be positive, not {text.strip()}")
    return float(text)


def number(text: str) -> float:
    if not math.isfinite(float(text)):
        raise argparse.ArgumentTypeError(f"must be finite, not {text.strip()}")
    return float(text)


def fraction(text: str) -> float:
    if not 0 <= float(text) < 1:
        raise argparse.ArgumentTypeError(f"must be in [0, 1), as 0.01 for 1%, not {text.strip()}")
    return float(text)


def _add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", nargs="?", choices=PDES + GALLERY, help="default: burgers")
    parser.add_argument(
        "--n", type=count, help="cells or pixels a side, or rows; default: the paper's"
    )
    parser.add_argument("--degree", type=int, choices=range(1, 5), help="default: 3")
    parser.add_argument(
        "--velocity", type=number, nargs=2, metavar=("CX", "CY"), help="default: 1 1"
    )
    parser.add_argument("--noise", type=fraction, help="noise in b, relative to its norm")
    parser.add_argument("--image", type=Path, metavar="FILE", help="for blur; default: a phantom")
    parser.add_argument("--entry", type=number, metavar="A", help="for diagonal; default: 2")
    parser.add_argument("--matrix", type=Path, metavar="FILE", help="Matrix Market, PETSc or .npz")
    parser.add_argument("--rhs", type=Path, metavar="FILE", help="for --matrix; default: A·1")
    parser.add_argument("--mesh", type=Path, metavar="FILE", help="triangles or tetrahedra")
    parser.add_argument("--refine", type=whole, metavar="TIMES", help="split the cells of the mesh")


def _problem_words(parsed: argparse.Namespace) -> list[str]:
    """The arguments that name this problem again."""
    blank = _Parser()
    _add_problem(blank)
    words = [parsed.problem] if parsed.problem else []
    for name in vars(blank.parse_args([])).keys() - {"problem"}:
        value = getattr(parsed, name)
        if value is not None:
            words += (
                [f"--{name}", *map(str, value)] if name == "velocity" else [f"--{name}={value}"]
            )
    return words


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="petsc-descent", description="Accelerated solvers for PETSc.")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser(
        "solve",
        help="solve one problem",
        epilog="PETSc options may follow, such as -pc_type gamg; -help lists them. "
        "Exit status: 0 converged, 1 not converged, 2 bad input.",
    )
    _add_problem(solve)
    solve.add_argument("--method", help="one of ours, or a PETSc type such as cg or newtonls")
    solve.add_argument("--json", action="store_true", help="print the result as one JSON line")
    solve.add_argument(
        "--output", type=Path, metavar="FILE", help=".vtu .mtx .npy .txt .csv .petsc"
    )
    solve.add_argument("--plot", type=Path, metavar="FILE", help="the solution and the convergence")
    compare = commands.add_parser(
        "compare",
        help="run our methods and PETSc's on one problem",
        epilog="To compare them in your own program, end with: -- PROGRAM ARGS",
    )
    _add_problem(compare)
    compare.add_argument(
        "--methods", type=lambda text: text.split(","), metavar="A,B", help="default: all that suit"
    )
    compare.add_argument(
        "--time-limit",
        type=seconds,
        metavar="SECONDS",
        help="for each; default: 5 times the fastest, 10 to 300",
    )
    compare.add_argument("--plot", type=Path, metavar="FILE", help="the convergence of each")
    reproduce = commands.add_parser("reproduce", help="write the papers' tables and figures")
    reproduce.add_argument("paper", nargs="?", choices=PAPERS, help="default: all")
    reproduce.add_argument("--full", action="store_true", help="add the largest sizes")
    reproduce.add_argument("--output", type=Path, default=Path("reproduction.html"), metavar="FILE")
    commands.add_parser("exec", help="run a PETSc program so that it knows our solvers")
    return parser


def _is_petsc_option(word: str) -> bool:
    return word != "-h" and bool(re.match(r"-(?!inf|nan)[A-Za-z]", word))


def _split(words: Sequence[str]) -> tuple[list[str], list[str]]:
    ours: list[str] = []
    petscs: list[str] = []
    wants_value = False
    for word in words:
        is_value = wants_value and not word.startswith("--") and word != "-h"
        # After a PETSc flag, one of our names is ours, unless it is a type, as in -snes_type ardm.
        is_value = is_value and (word not in _NAMES or petscs[-1].endswith("_type"))
        wants_value = _is_petsc_option(word)
        if wants_value or is_value:
            petscs.append(word)
        else:
            # The space keeps argparse from taking a number like -1e3 for an option.
            ours.append(f" {word}" if re.match(r"-[\d.]", word) else word)
    return ours, petscs


def parse(words: Sequence[str], quiet: bool) -> argparse.Namespace:
    _Parser.quiet = quiet
    end = words.index("--") if "--" in words else len(words)
    ours, petscs = _split(words[:end])
    parsed = _parser().parse_args(ours, argparse.Namespace(petsc_options=petscs))
    parsed.program = list(words[end + 1 :])
    if parsed.command == "compare":
        parsed.problem_words = _problem_words(parsed)
    if end < len(words) and (
        parsed.command != "compare" or parsed.problem_words or not parsed.program
    ):
        raise ValueError("-- PROGRAM ARGS belongs to compare, in place of a problem")
    return parsed
