"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

from __future__ import annotations

import io
import math
import zipfile
from typing import Any

import numpy as np
import scipy.sparse

from .content import damage_reported
from .memory import require_memory_here, require_room_for_file

_ARRAY, _ARCHIVE = b"\x93NUMPY", b"PK\x03\x04"


def recognises(head: bytes) -> bool:
    return head.startswith((_ARRAY, _ARCHIVE))


def check_head(head: bytes) -> None:
    if not head.startswith(_ARRAY):
        return
    stream, npy = io.BytesIO(head), np.lib.format
    with damage_reported("NumPy"):
        is_first_version = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape = read(stream)[0]
    require_memory_here(math.prod(shape[:1]), math.prod(shape[1:]), math.prod(shape))


def parse(data: bytes) -> Any:
    if data.startswith(_ARRAY):
        with damage_reported("NumPy"):
            return np.load(io.BytesIO(data))
    with damage_reported("zip"), zipfile.ZipFile(io.BytesIO(data)) as packed:
        members = packed.infolist()
    require_room_for_file(sum(member.file_size for member in members))
    with damage_reported("NumPy"), np.load(io.BytesIO(data)) as archive:
        if "format" in archive.files:
            return scipy.sparse.load_npz(io.BytesIO(data))
        array = archive[archive.files[0]] if len(archive.files) == 1 else None
    if not isinstance(array, np.ndarray):
        raise ValueError("it is an archive, but not of one SciPy sparse matrix or one array")
    return array
