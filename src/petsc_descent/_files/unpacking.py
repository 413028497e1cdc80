"""A file's bytes, however it was compressed. Its head is at hand before the rest is read."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .memory import require_room_for_file

HEAD_BYTES = 1 << 20
_PACKINGS = (b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)


class Source:
    """A stream that may be a pipe, with its first bytes and, where it is known, its size."""

    def __init__(self, stream: Any, size: int = 0) -> None:
        self._stream, self._position = stream, 0
        self.head: bytes = stream.read(HEAD_BYTES)
        self.size = max(size, len(self.head))

    def read(self, count: int) -> bytes:
        piece = self.head[self._position : self._position + count] or self._stream.read(count)
        self._position += len(piece)
        return piece

    def whole(self) -> bytes:
        pieces = []
        while piece := self.read(1 << 24):
            require_room_for_file(self._position)
            pieces.append(piece)
        return b"".join(pieces)


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """The size of a compressed file is estimated from how well its head was packed."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        size = os.fstat(file.fileno()).st_size
        require_room_for_file(size)
        stream: Any = file
        for magic, module in _PACKINGS:
            if stream.peek(len(magic)).startswith(magic):
                stream = stack.enter_context(module.open(stream))
        source = Source(stream, size)
        if stream is not file and size:
            source.size = size * len(source.head) // file.tell()
        yield source
