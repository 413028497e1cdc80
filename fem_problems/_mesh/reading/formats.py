"""A meshio.Mesh from a file of any format, or a ValueError that says why not."""

from __future__ import annotations

import contextlib
import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

from ..._extras import require
from .abaqus import read_abaqus
from .exodus import read_exodus
from .gmsh import is_gmsh, read_gmsh
from .text import tidy, without_byte_order_mark
from .xdmf import read_xdmf

_FORMATS = {
    ".e": "exodus",
    ".ex2": "exodus",
    ".exo": "exodus",
    ".g": "exodus",
    ".inp": "abaqus",
    ".med": "med",
    ".mesh": "medit",
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
}


def format_of(path: Path) -> str | None:
    """None for one that is left to meshio."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise ValueError("it is empty")
    with contextlib.suppress(UnicodeDecodeError):
        if is_gmsh(start):
            return "gmsh"
    return _FORMATS.get(path.suffix.lower())


def _read_bytes(file_format: str, data: bytes) -> Any:
    # meshio takes a Medit file whose name ends in b for a binary one.
    with tempfile.NamedTemporaryFile(suffix=".text") as copy:
        copy.write(data)
        copy.flush()
        return getattr(require("meshio"), file_format).read(copy.name)


def _read_as(file_format: str | None, path: Path) -> Any:
    if file_format == "gmsh":
        return read_gmsh(path.read_bytes())
    if file_format == "abaqus":
        return read_abaqus(path)
    if file_format == "exodus":
        return read_exodus(path)
    if file_format == "xdmf":
        return read_xdmf(path)
    if file_format == "medit":
        return _read_bytes("medit", tidy(path.read_bytes()))
    if file_format == "vtk":
        lines = without_byte_order_mark(path.read_bytes()).splitlines()
        if len(lines) > 2 and lines[2].strip().upper() == b"ASCII":
            # The second line is a title, in any encoding.
            return _read_bytes("vtk", b"\n".join([lines[0].strip(), b"", *lines[2:], b""]))
    return require("meshio").read(path)


def read_file(path: Path) -> Any:
    require("meshio")
    file_format, chatter = format_of(path), io.StringIO()
    try:
        # meshio reports a failure by printing it and leaving the program.
        with (
            contextlib.redirect_stdout(chatter),
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            return _read_as(file_format, path)
    except ImportError as error:
        if error.name in ("h5py", "netCDF4"):
            require(error.name)
        raise
    except MemoryError:
        raise ValueError("it is damaged, or would not fit in memory") from None
    except (Exception, SystemExit) as error:
        is_ours = file_format in ("gmsh", "abaqus", "exodus")
        if is_ours and isinstance(error, ValueError):
            raise
        cause = chatter.getvalue() if isinstance(error, SystemExit) else str(error)
        cause = " ".join(cause.split())[:300] or type(error).__name__
        verdict = f"it is no valid {file_format} file" if is_ours else "meshio cannot read it"
        raise ValueError(f"{verdict} ({cause})") from None
