"""The SuiteSparse collection's tar archives. Their members are read in memory."""

from __future__ import annotations

import re
import tarfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from .memory import require_room_for_file
from .unpacking import Source

_SUFFIXES = re.compile(r"(?i)\.(mtx|mm|mat|rb|hb|[rcpi][suhzr]a)")
_RHS_ENDINGS = "_b", "_rhs", "_rhs1"


def recognises(head: bytes) -> bool:
    return head[257:262] == b"ustar" and b"\0" in head[:257]


def _is_wanted(name: PurePosixPath) -> bool:
    if not _SUFFIXES.fullmatch(name.suffix) or name.name.startswith("."):
        return False
    is_extra = bool(name.parent.name) and name.stem.startswith(name.parent.name + "_")
    return not is_extra or name.stem.endswith(_RHS_ENDINGS)


def _members(source: Any, check: Callable[[Source], None]) -> dict[PurePosixPath, bytes]:
    members, total = {}, 0
    with tarfile.open(fileobj=source, mode="r|") as archive:
        for member in archive:
            total += member.size
            require_room_for_file(total)
            name = PurePosixPath(member.name)
            if member.isfile() and _is_wanted(name):
                content = Source(archive.extractfile(member), member.size)
                check(content)
                members[name] = content.whole()
    # Only at the end of the stream is the checksum of a compressed archive tested.
    while piece := source.read(1 << 20):
        total += len(piece)
        require_room_for_file(total)
    return members


def matrix_and_rhs(source: Source, check: Callable[[Source], None]) -> list[tuple[str, bytes]]:
    """The names and contents of the matrix NAME, and of NAME_b if that is there."""
    members = _members(source, check)
    matrices = [
        name
        for name in members
        if not any(name.stem.startswith(other.stem + "_") for other in members)
    ]
    matrices = [name for name in matrices if name.stem == name.parent.name] or matrices
    if len(matrices) != 1:
        found = ", ".join(name.name for name in matrices[:5]) or "none"
        raise ValueError(
            f"it is an archive that should hold one matrix, as .mtx or .rb, and has {found}"
        )
    stems = [matrices[0].stem + ending for ending in _RHS_ENDINGS]
    rhs = [name for stem in stems for name in members if name.stem == stem]
    return [(name.name, members[name]) for name in matrices + rhs[:1]]
