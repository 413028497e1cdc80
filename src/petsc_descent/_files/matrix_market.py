"""Matrix Market text, cleaned and checked before SciPy reads it: SciPy misreads some faults."""

from __future__ import annotations

import io
import re
from typing import Any

import scipy.io

from .content import NOT_FINITE, NUMBER, require_decimal_commas, without_fortran_exponents
from .memory import require_memory_here

_BANNER = re.compile(r"(?im)^[ \t]*%+ *matrix *market[ \t]+(.*)$")
_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "pattern", "complex"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)


def has_banner(text: str) -> bool:
    return bool(_BANNER.search(text, 0, 10_000))


def _parse_banner(words: list[str]) -> tuple[str, str, str]:
    if len(words) != len(_WORDS):
        raise ValueError("its banner should be like: %%MatrixMarket matrix coordinate real general")
    for word, allowed in zip(words, _WORDS, strict=True):
        if word not in allowed:
            raise ValueError(f"its banner has {word!r} where it should have {' or '.join(allowed)}")
    return words[1], words[2].replace("double", "real"), words[3]


def _entries_promised(sizes: list[int], layout: str, symmetry: str) -> int:
    rows, columns = sizes[:2]
    if symmetry != "general" and rows != columns:
        raise ValueError(f"it claims to be {symmetry}, but is {rows} x {columns}")
    if layout == "coordinate":
        return sizes[2]
    diagonal = -rows if symmetry == "skew-symmetric" else rows
    return rows * columns if symmetry == "general" else (rows * rows + diagonal) // 2


def _check_entries(body: str, first_line: int, layout: str, field: str) -> None:
    values = {"pattern": [], "integer": [r"[+-]?\d+"], "real": [NUMBER], "complex": [NUMBER] * 2}
    entry = r"[ \t]+".join([r"\d+"] * 2 * (layout == "coordinate") + values[field])
    if fault := re.search(rf"(?m)^(?![ \t]*(?:{entry}[ \t]*)?$).+", body):
        line = first_line + body.count("\n", 0, fault.start())
        is_nan = any(map(NOT_FINITE.fullmatch, fault[0].split()))
        what = (
            "holds NaN or infinity" if is_nan else f"is not an entry of a {field} {layout} matrix"
        )
        raise ValueError(f"line {line} {what}: {fault[0].strip()[:60]!r}")


def _check_sizes(line: str, layout: str, symmetry: str) -> tuple[list[int], int]:
    if not re.fullmatch(r"\d+\s+\d+" + r"\s+\d+" * (layout == "coordinate"), line.strip()):
        raise ValueError(f"its line of sizes is missing or wrong: {line.strip()[:60]!r}")
    sizes = [int(word) for word in line.split()]
    promised = _entries_promised(sizes, layout, symmetry)
    require_memory_here(sizes[0], sizes[1], promised)
    return sizes, promised


def check_head(text: str) -> None:
    banner = _BANNER.search(text)
    assert banner is not None
    layout, _, symmetry = _parse_banner(banner[1].lower().split())
    if line := re.search(r"\S.*", re.sub(r"[%#].*", "", text[banner.end() :])):
        _check_sizes(line[0], layout, symmetry)


def parse(text: str) -> Any:
    """A SciPy sparse matrix, or an array."""
    banner = _BANNER.search(text)
    assert banner is not None
    layout, field, symmetry = _parse_banner(banner[1].lower().split())
    rest = re.sub(r"[%#].*", "", text[banner.end() :])
    header = re.match(r"\s*(.*)", rest)
    assert header is not None
    sizes, promised = _check_sizes(header[1], layout, symmetry)
    if 0 in sizes[:2]:
        raise ValueError(f"it holds no matrix, but an array of shape {tuple(sizes[:2])}")

    body = without_fortran_exponents(rest[header.end() :])
    if "," in body and "." not in body:
        require_decimal_commas(match[0] for match in re.finditer(r"\S*,\S*", body))
        body = re.sub(r"(?<=\d),(?=\d)", ".", body)
    first_line = 1 + text.count("\n", 0, banner.end()) + rest.count("\n", 0, header.end())
    _check_entries(body, first_line, layout, field)
    body = re.sub(r"\n\s+", "\n", re.sub(r"(?<![eE])\+", "", body)).strip()
    found = body.count("\n") + bool(body)
    if found != promised:
        fault = "it is truncated: " if found < promised else ""
        raise ValueError(f"{fault}its header promises {promised} entries, and it has {found}")

    clean = (
        f"%%MatrixMarket matrix {layout} {field} {symmetry}\n{' '.join(map(str, sizes))}\n{body}\n"
    )
    matrix = scipy.io.mmread(io.BytesIO(clean.encode()))
    if layout == "coordinate" and symmetry != "general":
        _require_one_triangle(matrix, promised, symmetry)
    return matrix


def _require_one_triangle(matrix: Any, stored: int, symmetry: str) -> None:
    """SciPy lists the stored entries first, and would add both triangles together."""
    rows, columns = matrix.row[:stored], matrix.col[:stored]
    if (rows > columns).any() and (rows < columns).any():
        positions = set(zip(rows.tolist(), columns.tolist(), strict=True))
        if any(i != j and (j, i) in positions for i, j in positions):
            raise ValueError(
                f"it is ambiguous: it says {symmetry} but stores both triangles; "
                "change its banner to general"
            )
