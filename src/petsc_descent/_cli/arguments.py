"""The command line. Words with two dashes are ours; words with one are PETSc's."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .spelling import did_you_mean, nearest, nearest_flag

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
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, **settings)
        self.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        self.flags += [name for name in names if name.startswith("--")]
        return super().add_argument(*names, **settings)

    def error(self, message: str) -> NoReturn:
        # argparse names the function that failed to read a value, which means nothing to a user.
        message = re.sub(
            r"invalid (count|whole|int) value: ", "must be a whole number, not ", message
        )
        message = re.sub(r"invalid \w+ value: ", "must be a number, not ", message)
        raise ValueError(f"{message} (see {self.prog} --help)")

    def print_help(self, file: Any = None) -> None:
        if not self.quiet:
            super().print_help(file)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version  # late, since it is slow to import

        if not _Parser.quiet:
            print(f"petsc-descent {version('petsc-descent')}")
        parser.exit()


def _one_of(kind: str, names: Sequence[str]) -> Callable[[str], str]:
    def check(word: str) -> str:
        if word in names:
            return word
        meant = nearest(word, names)
        if kind == "problem" and Path(word).suffix:
            meant = f"--matrix {word} or --mesh {word}"
        raise argparse.ArgumentTypeError(
            f"unknown {kind} {word!r}{did_you_mean(meant)}: choose one of {', '.join(names)}"
        )

    return check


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
    problems = PDES + GALLERY
    parser.add_argument(
        "problem",
        nargs="?",
        type=_one_of("problem", problems),
        choices=problems,
        help="default: burgers",
    )
    parser.add_argument(
        "--n", type=count, help="cells or pixels a side, or rows; default: the paper's"
    )
    parser.add_argument(
        "--degree",
        type=int,
        choices=range(1, 5),
        help="at most 2 in 3D; default: 3 on triangles, 2 on other cells",
    )
    parser.add_argument(
        "--velocity", type=number, nargs=2, metavar=("CX", "CY"), help="default: 1 1"
    )
    parser.add_argument("--noise", type=fraction, help="noise in b, relative to its norm")
    parser.add_argument("--image", type=Path, metavar="FILE", help="for blur; default: a phantom")
    parser.add_argument("--entry", type=number, metavar="A", help="for diagonal; default: 2")
    parser.add_argument(
        "--matrix",
        type=Path,
        metavar="FILE",
        help="Matrix Market, PETSc, .npz, MATLAB .mat, SuiteSparse .tar.gz, Harwell-Boeing "
        "or triplets",
    )
    parser.add_argument("--rhs", type=Path, metavar="FILE", help="for --matrix; default: A·1")
    parser.add_argument(
        "--mesh",
        type=Path,
        metavar="FILE",
        help="lines, triangles, quadrilaterals, tetrahedra or hexahedra",
    )
    parser.add_argument("--refine", type=whole, metavar="TIMES", help="split the cells of the mesh")


def _problem_words(parsed: argparse.Namespace) -> list[str]:
    """The arguments that name this problem again."""
    blank = _Parser()
    _add_problem(blank)
    words = [parsed.problem] if parsed.problem else []
    for name in vars(blank.parse_args([])).keys() - {"problem", "version"}:
        value = getattr(parsed, name)
        if value is not None:
            words += (
                [f"--{name}", *map(str, value)] if name == "velocity" else [f"--{name}={value}"]
            )
    return words


def _parsers() -> tuple[_Parser, Mapping[str, _Parser]]:
    """The whole command line's, and each command's."""
    parser = _Parser(prog="petsc-descent", description="Accelerated solvers for PETSc.")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser(
        "solve",
        help="solve one problem",
        epilog="PETSc options may follow, such as -pc_type none; -help lists them. "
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
    reproduce.add_argument(
        "paper", nargs="?", type=_one_of("paper", PAPERS), choices=PAPERS, help="default: all"
    )
    reproduce.add_argument("--full", action="store_true", help="add the largest sizes")
    reproduce.add_argument("--output", type=Path, default=Path("reproduction.html"), metavar="FILE")
    commands.add_parser("exec", help="run a PETSc program so that it knows our solvers")
    return parser, commands.choices


def flag_resembling(word: str) -> str | None:
    """The flag of `solve` that an unused PETSc option may have been meant for."""
    flag = nearest(word.lstrip("-"), (flag[2:] for flag in _parsers()[1]["solve"].flags))
    return flag and f"--{flag}"


def _check_command(word: str, parser: _Parser, commands: Mapping[str, _Parser]) -> None:
    if word in commands or word == "-h" or word in parser.flags:
        return
    if word in (*PDES, *GALLERY) or word.partition("=")[0] in commands["solve"].flags:
        parser.error(f"a command must come first{did_you_mean(f'solve {word}')}")
    meanings = {name.lstrip("-"): name for name in (*commands, *parser.flags)}
    hint = did_you_mean(meanings.get(nearest(word.lstrip("-"), meanings) or ""))
    kind = "flag" if word.startswith("-") else "command"
    parser.error(f"unknown {kind} {word!r}{hint}: the commands are {', '.join(commands)}")


def _check_flags(words: Sequence[str], command: str, commands: Mapping[str, _Parser]) -> None:
    """Before argparse, which would take the value of an unknown flag for the problem."""
    parser = commands[command]
    for flag in (word.partition("=")[0] for word in words):
        if flag in parser.flags or not flag.startswith(("--", "\N{EN DASH}", "\N{EM DASH}")):
            continue
        hint = did_you_mean(nearest_flag(flag, parser.flags))
        if owners := [name for name, other in commands.items() if flag in other.flags]:
            parser.error(f"{flag} is a flag of {' and '.join(owners)}, not of {command}{hint}")
        parser.error(f"unknown flag {flag}{hint}")


def _check_dashes(petsc_words: Sequence[str], parser: _Parser) -> None:
    """PETSc would ignore one of our flags, and another problem would be solved."""
    for option in (word.partition("=")[0] for word in petsc_words):
        if f"-{option}" in parser.flags and option not in ("-help", "-version"):
            parser.error(f"{option} needs two dashes{did_you_mean(f'-{option}')}")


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
    parser, commands = _parsers()
    for first in ours[:1] or petscs[:1]:
        _check_command(first, parser, commands)
    if ours and ours[0] in commands and not {"-h", "--help"} & set(ours):
        _check_flags(ours, ours[0], commands)
        if end == len(words):  # or they may be the program's own
            _check_dashes(petscs, commands[ours[0]])
    parsed = parser.parse_args(ours, argparse.Namespace(petsc_options=petscs))
    parsed.program = list(words[end + 1 :])
    if parsed.command == "compare":
        parsed.problem_words = _problem_words(parsed)
    if end < len(words) and (
        parsed.command != "compare" or parsed.problem_words or not parsed.program
    ):
        raise ValueError("-- PROGRAM ARGS belongs to compare, in place of a problem")
    return parsed
