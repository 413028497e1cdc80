"""A vector as a column of text, as people and spreadsheets write one."""

from __future__ import annotations

import csv
import re

import numpy as np

from . import row_numbers
from .content import NOT_FINITE, NUMBER, require_decimal_commas, without_fortran_exponents

_WITH_COMMA = re.compile(r"[+-]?[\d.]*,[\d,]+(\.\d*)?([eE][+-]?\d+)?")
_COMMENT = re.compile(r"^\s*%.*|(^|\s)#(?![A-Z]).*")
_LOOKS_NUMERIC = re.compile(r"[\s\"',;|+\-.eE]*\d[\s\"',;|+\-.\deE]*")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip("\"'") for word in line.split()]
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell for cell in (cell.strip().strip("'") for cell in row) if cell]


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _delimiter(lines: list[str], header: str) -> str:
    for delimiter in ";\t|":
        if any(delimiter in line for line in lines):
            return delimiter
    with_comma = [line for line in lines if "," in line]
    if not with_comma:
        return " "
    if header.count(",") == 1 and any(map(row_numbers.names_an_index, header.split(","))):
        return ","
    if len(lines) > 1 and _counts_rows([line.removeprefix(",") for line in lines]):
        raise ValueError(f"{lines[0]!r} is ambiguous: it may be a row number after an empty value")
    if any(
        "." in line or '"' in line or not _WITH_COMMA.fullmatch(line.split()[-1])
        for line in with_comma
    ):
        return ","
    if len(lines) == 1 and lines[0].count(",") > 1:
        return ","
    if len(with_comma) == len(lines) > 1 and _counts_rows([line.split(",")[0] for line in lines]):
        if header.count(",") != 1:
            raise ValueError(
                f"{lines[0]!r} is ambiguous: it may be a decimal number, or an index and a value; "
                "write one column with decimal points"
            )
        return ","
    return " "


def _without_commas(cells: list[str]) -> list[str]:
    marked = [cell for cell in cells if _WITH_COMMA.fullmatch(cell)]
    if not marked:
        return cells
    if any(cell.count(",") > 1 or "," in cell.partition(".")[0] != cell for cell in marked):
        grouped = re.compile(r"[+-]?\d{1,3}(,\d{3})+(\.\d*)?")
        return [cell.replace(",", "") if grouped.fullmatch(cell) else cell for cell in cells]
    require_decimal_commas(marked)
    grouped = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
    if odd := next((cell for cell in cells if "." in cell and not grouped.fullmatch(cell)), None):
        raise ValueError(f"it is ambiguous: {marked[0]!r} has a decimal comma, and {odd!r} a point")
    return [cell.replace(".", "").replace(",", ".") for cell in cells]


def _only_numeric_column(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Of a table whose other columns are labels or notes."""
    for delimiter in ";\t|,":
        rows = [next(csv.reader([line], delimiter=delimiter)) for _, line in lines]
        columns = {
            i for row in rows for i, cell in enumerate(row) if _LOOKS_NUMERIC.fullmatch(cell)
        }
        if len(columns) == 1:
            column = columns.pop()
            cells = ("".join(row[column : column + 1]).strip() for row in rows)
            return [(number, cell) for (number, _), cell in zip(lines, cells, strict=True)]
    raise ValueError("it holds no column of numbers, or several; save the one column by itself")


def _first_number(lines: list[tuple[int, str]]) -> int | None:
    is_data = (_LOOKS_NUMERIC.fullmatch(line) or NOT_FINITE.fullmatch(line) for _, line in lines)
    return next((index for index, found in enumerate(is_data) if found), None)


def _without_row_numbers(
    rows: list[list[str]], numbers: tuple[int, ...], above: tuple[int, str]
) -> list[list[str]]:
    """`above` is the line before the rows, with its number."""
    if max(map(len, rows)) != 2 or not all(rows):
        return rows
    first, last = ([row[i].removesuffix(".0") for row in rows] for i in (0, -1))
    are_pairs = all(len(row) == 2 for row in rows)
    names = re.split(r"[,;\t|]", above[1])
    names_index_last = [row_numbers.names_an_index(name) for name in names] == [False, True]
    if are_pairs and _counts_rows(last) and names_index_last:
        return [row[:1] for row in rows]
    if _counts_rows(first):
        for number, row in zip(numbers, rows, strict=True):
            if len(row) == 1:
                raise ValueError(f"line {number} has a row number and no value")
        return [row[1:] for row in rows]
    if are_pairs and re.match(r"\d+[,;|\s]", above[1]):
        raise ValueError(f"line {above[0]} has a value that is not a number: {above[1][:60]!r}")
    return rows


def check_head(text: str, size: int) -> None:
    """Given the lines that begin a long file."""
    if len(re.findall(r"(?m)^[ \t\"]*[+-]?\.?\d", text)) > size + 100:
        raise ValueError(f"its vector has far more entries than the matrix has rows, {size}")


def parse(text: str, size: int) -> np.ndarray:
    """Lines above the first number are a title or header. A column of row numbers is dropped."""
    written = without_fortran_exponents(text).split("\n")
    stripped = ((number, _COMMENT.sub("", line).strip()) for number, line in enumerate(written, 1))
    lines = [(number, line) for number, line in stripped if line.strip(',;\t" ')]
    if _first_number(lines) is None:
        lines = _only_numeric_column(lines)
    start = _first_number(lines) or 0
    numbers, data = zip(*lines[start:], strict=True)
    delimiter = _delimiter(list(data), lines[start - 1][1] if start else "")
    rows = [_cells(line, delimiter) for line in data]
    if len(rows) == 1:
        rows, numbers = [[cell] for cell in rows[0]], numbers * len(rows[0])
    else:
        rows = _without_row_numbers(rows, numbers, lines[start - 1] if start else (0, ""))
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != 1:
            raise ValueError(f"line {number} has {len(row)} values, where one column is expected")
    cells = _without_commas([row[0] for row in rows])
    for number, cell in zip(numbers, cells, strict=True):
        if not re.fullmatch(NUMBER, cell):
            what = "NaN or infinity" if NOT_FINITE.fullmatch(cell) else "not a number"
            raise ValueError(f"line {number} is {what}: {cell[:60]!r}")
    if start and len(cells) < size:
        raise ValueError(
            f"its vector has {len(cells)} entries, and the matrix has {size} rows; line "
            f"{lines[start - 1][0]} is not a number, and was taken for a title: "
            f"{lines[start - 1][1][:60]!r}"
        )
    values = np.array(cells, float)
    if np.isfinite(values).all():
        above = (line for line in reversed(written[: numbers[0] - 1]) if line.strip(',;\t" '))
        table = [_COMMENT.sub("", written[number - 1]) for number in dict.fromkeys(numbers)]
        row_numbers.refuse_as_values(values, table, next(above, ""))
    return values
