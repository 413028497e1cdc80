"""Lines of row, column and value with no banner, counted from 0 or from 1."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .content import NOT_FINITE, NUMBER, require_decimal_commas, without_fortran_exponents
from .memory import require_memory_here

_FIRST_ENTRY = re.compile(rf"(?m)^[ \t]*{NUMBER}[ \t,;|]+[+-]?\d")
_NOT_AN_ENTRY = re.compile(rf"(?m)^(?![ \t]*(?:{NUMBER}[ \t]+{NUMBER}[ \t]+{NUMBER}[ \t]*)?$).+")
_TWO_SIZES = re.compile(r"[ \t]*([1-9]\d*)[ \t]+([1-9]\d*)[ \t]*(?=\n)")
_UNKNOWN = (
    "it has no Matrix Market banner, such as '%%MatrixMarket matrix coordinate real general', "
    "and is not PETSc binary, MATLAB, Harwell-Boeing, .npz or lines of row, column and value"
)


def _blank_separated(body: str) -> str:
    first = body.partition("\n")[0]
    if not re.search(r"[;|]|\d[ \t]+[+-]?\d", first):
        return body.replace(",", " ")
    body = re.sub(r"[;|]", " ", body)
    if "," in body and "." not in body:
        require_decimal_commas(match[0] for match in re.finditer(r"(?<!\S)[^\s,]*,\S*", body))
        body = re.sub(r"(?<=\d),(?=\d)", ".", body)
    return body


def _table(written: str) -> tuple[np.ndarray, tuple[int, int] | None]:
    """The lines of three numbers, and the sizes if a line of two comes before them."""
    text = without_fortran_exponents(re.sub(r"(?m)(^|[ \t])[%#].*", "", written))
    text = re.sub(r'"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)"', _quoted_decimal, text).replace('"', "")
    start = _FIRST_ENTRY.search(text)
    if not start:
        raise ValueError(_UNKNOWN)
    title, body, shape = text[: start.start()], _blank_separated(text[start.start() :]), None
    if re.search(r"(?i)matrix *market\W+matrix", written[:100_000]):
        raise ValueError("its Matrix Market banner is damaged, or is not at the start of a line")
    if sizes := _TWO_SIZES.match(body):
        body, shape = body[sizes.end() :], (int(sizes[1]), int(sizes[2]))
    if fault := _NOT_AN_ENTRY.search(body):
        line = 1 + title.count("\n") + body.count("\n", 0, fault.start())
        shown = f"{fault[0].strip()[:60]!r}"
        if any(map(NOT_FINITE.fullmatch, fault[0].split())):
            raise ValueError(f"line {line} holds NaN or infinity: {shown}")
        raise ValueError(f"line {line} is not a row, a column and a value: {shown}; {_UNKNOWN}")
    if not body.strip():
        raise ValueError(_UNKNOWN)
    table = np.loadtxt(io.StringIO(body), ndmin=2)
    indices = table[:, :2]
    if not ((indices >= 0) & (indices < 2**62) & (indices == np.floor(indices))).all():
        raise ValueError(f"{_UNKNOWN}: its first two columns are not all indices")
    if re.search(r"(?im)^\W*(col\w*\W+row\w*|j\W+i)\W+\w+\W*\Z", title[-200:]):
        table = table[:, [1, 0, 2]]
    return table, shape


def _quoted_decimal(match: re.Match[str]) -> str:
    require_decimal_commas([match[0].strip('"')])
    return f"{match[1]}.{match[2]}"


def check_head(text: str, share: float) -> None:
    """Given the whole lines that begin a file, and what share of the file they are."""
    sample = text[: text.rfind("\n", 0, 100_000) + 1]
    table, _ = _table(sample)
    rows, columns = (int(size) for size in table[:, :2].max(axis=0))
    require_memory_here(rows, columns, int(len(table) * len(text) / len(sample) / share))


def _begins_with_sizes(table: np.ndarray, warn: Callable[[str], None]) -> bool:
    """As a Matrix Market file does that has lost its banner."""
    first, indices = table[0], table[1:, :2]
    if not len(indices) or first[2] != np.floor(first[2]):
        return False
    last = first[:2] - (indices.min() == 0)
    if (indices > last).any():
        return False
    reaches_the_corner = (indices == last).all(axis=1).any()
    if first[2] == len(indices):
        if not reaches_the_corner:
            warn("its first line is taken for the numbers of rows, columns and entries")
        return True
    in_order = (indices[0] == indices.min()).all()
    if in_order and first[2] >= first[:2].max() and (reaches_the_corner or first[2] > len(indices)):
        raise ValueError(
            f"it is truncated or ambiguous: its first line seems to promise {first[2]:.0f} "
            f"entries, and it has {len(indices)}; give it a Matrix Market banner"
        )
    return False


def parse(text: str, warn: Callable[[str], None]) -> Any:
    """Counted from 0 if any index is 0. Repeated entries are added."""
    table, shape = _table(text)
    if shape is None and _begins_with_sizes(table, warn):
        table, shape = table[1:], (int(table[0, 0]), int(table[0, 1]))
    indices = table[:, :2].astype(np.int64)
    indices -= indices.min() > 0
    needed = int(indices[:, 0].max()) + 1, int(indices[:, 1].max()) + 1
    is_filled = all(len(np.unique(indices[:, i])) == needed[i] for i in (0, 1))
    if shape is None and len(table) == 3 and not (is_filled and needed[0] == needed[1]):
        raise ValueError(
            "it is ambiguous: it may be a dense 3 x 3 matrix, or three entries of a sparse one; "
            "give it a Matrix Market banner"
        )
    if shape is None and not is_filled:
        warn("as lines of row, column and value, it leaves some rows or columns empty")
    shape = shape or needed
    if needed[0] > shape[0] or needed[1] > shape[1]:
        raise ValueError(f"an index lies outside its sizes, {shape[0]} x {shape[1]}")
    require_memory_here(*shape, len(table))
    return scipy.sparse.coo_matrix((table[:, 2], (indices[:, 0], indices[:, 1])), shape)
