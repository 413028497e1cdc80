"""Harwell-Boeing and Rutherford-Boeing. SciPy reads only RUA with no right-hand side."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse

from .memory import require_memory_here

_HEADER = re.compile(
    r"(?i)[^\n]*\n(?P<cards>[ \t\d]+)\n"
    r"[ \t]*(?P<type>[rcpiq][suhzr][ae])[ \t]+(?P<rows>\d+)[ \t]+(?P<columns>\d+)[ \t]+"
    r"(?P<entries>\d+)[^\n]*\n(?P<formats>[ \t]*\([^\n]*)\n"
)
_FORMAT = re.compile(
    r"\((?:([+-]?\d+)P,?)?(\d*)\(?(?:1P,?)?(I|ES|[EDFG])(\d+)(?:\.(\d+))?(?:E\d+)?\)+"
)
_REAL = re.compile(r"(?i)([+-]?(?:\d+\.?\d*|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d+))?")


def recognises(text: str) -> bool:
    return bool(_HEADER.match(text, 0, 2000))


def check_head(text: str) -> None:
    if header := _HEADER.match(text, 0, 2000):
        mirrored = 1 + (header["type"][1] in "sShHzZ")
        rows, columns, entries = map(int, header.group("rows", "columns", "entries"))
        require_memory_here(rows, columns, mirrored * entries)


def _real(word: str, scale: int, decimals: int) -> float:
    """As Fortran reads it: the E may be absent, and so may the decimal point."""
    match = _REAL.fullmatch(word)
    if not match:
        raise ValueError(f"it has {word[:60]!r} where a finite number should be")
    written = match[2] or match[3]
    exponent = (int(written) if written else -scale) - (0 if "." in match[1] else decimals)
    return float(f"{match[1]}e{exponent}")


def _block(lines: Iterator[str], descriptor: str, count: int) -> np.ndarray:
    """The next `count` numbers, which begin on a new line."""
    layout = _FORMAT.fullmatch(descriptor)
    if not layout or not int(layout[2] or 1) or not int(layout[4]):
        raise ValueError(f"its Fortran format {descriptor[:60]!r} is missing or not supported")
    per_line, width = int(layout[2] or 1), int(layout[4])
    words: list[str] = []
    for line in islice(lines, -(-count // per_line)):
        expected, found = min(per_line, count - len(words)), line.split()
        # Some writers, SciPy among them, do not keep to the width that they declare.
        if len(found) != expected or max(map(len, found)) > width + 1:
            starts = range(0, min(expected * width, len(line)), width)
            found = [line[start : start + width].replace(" ", "") for start in starts]
        words += found
    if len(words) != count or not all(words):
        raise ValueError("it is truncated, or its lines do not follow its Fortran formats")
    if layout[3] != "I":
        scale, decimals = int(layout[1] or 0), int(layout[5] or 0)
        return np.array([_real(word, scale, decimals) for word in words], float)
    if odd := next((word for word in words if not re.fullmatch(r"[+-]?\d{1,18}", word)), None):
        raise ValueError(f"it has {odd[:60]!r} where a whole number should be")
    return np.array([int(word) for word in words], np.int64)


def _values(lines: Iterator[str], descriptor: str, count: int, field: str) -> np.ndarray:
    if field == "C":
        return _block(lines, descriptor, 2 * count).astype(float).view(complex)
    return _block(lines, descriptor, count)


def _by_columns(
    lines: Iterator[str], formats: list[str], shape: tuple[int, int], entries: int, field: str
) -> Any:
    starts = _block(lines, formats[0], shape[1] + 1).astype(np.int64) - 1
    rows = _block(lines, formats[1], entries).astype(np.int64) - 1
    if starts[0] or starts[-1] != entries or (np.diff(starts) < 0).any():
        raise ValueError("it is damaged: its column pointers do not fit its header")
    if ((rows < 0) | (rows >= shape[0])).any():
        raise ValueError("it is damaged: its row indices do not fit its header")
    values = np.ones(entries) if field == "P" else _values(lines, formats[2], entries, field)
    return scipy.sparse.csc_matrix((values, rows, starts), shape)


def _mirrored(matrix: Any, symmetry: str) -> Any:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError("it claims a symmetry, but is {} x {}".format(*matrix.shape))
    off_diagonal = scipy.sparse.tril(matrix, -1) + scipy.sparse.triu(matrix, 1)
    if off_diagonal.astype(bool).multiply(off_diagonal.T.astype(bool)).count_nonzero():
        raise ValueError("it is ambiguous: it claims a symmetry but stores both triangles")
    mirror = off_diagonal.T.conj() if symmetry == "H" else off_diagonal.T
    return matrix - mirror if symmetry == "Z" else matrix + mirror


def _right_hand_sides(
    lines: Iterator[str], description: str, formats: list[str], rows: int, field: str
) -> Any:
    found = re.match(r"(?i)\s*([FM])[A-Z ]{0,2}\s+(\d+)\s*(\d*)", description)
    if not found:
        raise ValueError(f"its line 5 should describe right-hand sides: {description[:60]!r}")
    count, entries = int(found[2]), int(found[3] or 0)
    descriptor = next((one for one in reversed(formats) if one), "")
    field = "C" if field == "C" else "R"
    if found[1] in "Ff":
        return _values(lines, descriptor, rows * count, field).reshape(count, rows).T
    return _by_columns(lines, [*formats[:2], descriptor], (rows, count), entries, field)


def parse(text: str, with_rhs: bool) -> list[Any]:
    """The matrix, and its right-hand sides if it has any."""
    check_head(text)
    header = _HEADER.match(text, 0, 2000)
    assert header is not None
    field, symmetry, storage = tuple(header["type"].upper())
    if storage == "E":
        raise ValueError(
            f"it holds unassembled elements ({header['type']}), which is not supported"
        )
    if field == "Q":
        raise ValueError(f"it holds only a pattern ({header['type']}), with its values elsewhere")
    rows, columns, entries = map(int, header.group("rows", "columns", "entries"))
    formats = re.findall(r"\((?:[^()]|\([^()]*\))*\)", header["formats"].upper().replace(" ", ""))
    formats += [""] * 3
    lines = (line for line in text[header.end() :].split("\n") if line.strip())
    has_rhs = any(map(int, header["cards"].split()[4:5]))
    description = next(lines, "") if has_rhs else ""
    matrix = _by_columns(lines, formats, (rows, columns), entries, field)
    if symmetry in "SHZ":
        matrix = _mirrored(matrix, symmetry)
    if not (has_rhs and with_rhs):
        return [matrix]
    return [matrix, _right_hand_sides(lines, description, formats, rows, field)]
