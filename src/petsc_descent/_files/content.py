"""A file's text, however it was encoded, and its numbers."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
NOT_FINITE = re.compile(r"(?i)[+-]?(nan|inf|infinity)")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's mark, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Around a library's reader, which may raise anything at a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"it is truncated or damaged, as a {kind} file: {error}") from None


def decode(data: bytes, is_whole: bool = True) -> str:
    """With plain line ends, spaces and minus signs."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == data[2:4].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(data, is_whole)
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"it is truncated, or not {encoding} as it claims") from None
        text = data.decode("latin-1")  # every code page agrees on the digits
    if "\0" in text:
        raise ValueError("it is a binary file of a kind that is not supported")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        text = text.translate({0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2212: "-"})
    return text


def without_fortran_exponents(text: str) -> str:
    return re.sub(r"(?<=[\d.,])[dD](?=[+-]?\d)", "e", text)


def require_decimal_commas(numbers: Iterable[str]) -> None:
    """Given the numbers that hold a comma, refuse them if it may separate thousands."""
    first = None
    for number in numbers:
        if not _GROUPED.fullmatch(number):
            return
        first = first or number
    if first:
        raise ValueError(
            f"{first!r} is ambiguous: its comma may mark decimals or thousands; "
            "write the numbers with decimal points and no separators"
        )
