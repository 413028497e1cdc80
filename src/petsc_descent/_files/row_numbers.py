"""Telling a table's row numbers from its values, when they are the only numbers in it."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence

import numpy as np

_INDEX_NAME = re.compile(
    r"(?i)((node|row|dof|point|vertex|eq|equation)s?[ _.]*(id|no|nr|num|number|index|#)?"
    r"|id|idx|index|no|nr|number|i|#|unnamed: 0)\.?"
)
_VALUE_NAME = re.compile(r"(?i)(b|f|rhs|load|force|val|value|source)s?([\W_].*)?")
_MISSING = r"n/?a|n\.a\.|nan|null|none|missing|tbd|[-–—?.]+|#[A-Z].*"
_QUANTITY = re.compile(rf"(?i){_MISSING}|(usd|eur|gbp|chf)?\W*\d.*")


def names_an_index(name: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(name.strip(" \"'")))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip("\"'") for word in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


def _holds_row_numbers(
    values: np.ndarray, at: int, columns: list[list[str]], names: list[str]
) -> bool:
    name = names[at] if at < len(names) else ""
    other_names = [other for i, other in enumerate(names) if i != at and other]
    if _VALUE_NAME.fullmatch(name):
        return False
    counts = len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    if names_an_index(name):
        return counts or bool(other_names) or len(columns) > 1
    others = [cells for i, cells in enumerate(columns) if i != at]
    if others and any(map(_VALUE_NAME.fullmatch, other_names)):
        return True
    for cells in others:
        is_plain = all(cell.isdecimal() for cell in cells)
        if not is_plain and any(cells) and all(_QUANTITY.fullmatch(c) for c in cells if c):
            return True
    only_trailing_delimiters = bool(name) and not other_names and not any(map(any, others))
    return counts and at < len(columns) - 1 and not only_trailing_delimiters


def refuse_as_values(values: np.ndarray, lines: Sequence[str], header: str) -> None:
    """Raise if `values`, read from these lines of a table, only number its rows."""
    if (values % 1).any() or (values < 0).any() or len(np.unique(values)) < len(values):
        return
    if len(lines) != len(values):
        return
    header = re.sub(r"^\s*[#%]+ *(?=\w)", "", header)
    delimiter = next((mark for mark in ";\t|," if any(mark in line for line in lines)), None)
    header_delimiter = delimiter or next((mark for mark in ";\t|," if mark in header), " ")
    rows = [_split(line, delimiter or " ") for line in lines]
    # A stray delimiter at the end of some lines makes no column.
    width = max(min(map(len, rows)), *(i + 1 for row in rows for i, c in enumerate(row) if c))
    columns = [[row[i] if i < len(row) else "" for row in rows] for i in range(width)]
    wanted = [f"{value:.0f}" for value in values]
    matching = [
        i
        for i, cells in enumerate(columns)
        if [re.sub(r"^0+(?=\d)|\.0*$", "", cell) for cell in cells] == wanted
    ]
    if matching and _holds_row_numbers(
        values, matching[-1], columns, _split(header, header_delimiter)
    ):
        raise ValueError(
            "its only plain numbers look like row numbers, and its values are empty or are not "
            f"plain numbers: {lines[0].strip()[:60]!r}; save the values by themselves, as numbers"
        )
