"""VTU files, and series of them, each written whole or not at all."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from .._assembly.layout import Layout
from .._extras import require
from .._mesh.shapes import shape_with
from .._pde import Array
from .samples import Samples


def _replace(path: Path, write: Callable[[Path], object]) -> None:
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
        write(Path(folder, "draft"))
        Path(folder, "draft").replace(target)


def _in_space(values: Array, shape: tuple[int, ...]) -> Array:
    """ParaView's vectors have three components, and its tensors nine."""
    values = values.reshape(-1, *shape)
    if shape in ((2,), (2, 2)):
        values = np.pad(values, [(0, 0), *[(0, 1)] * len(shape)])
    return values.reshape(len(values), -1) if shape else values


def write_vtu(path: Path, samples: Samples, layout: Layout, names: Sequence[str]) -> None:
    points, cells, values = samples
    parts = np.split(values, np.cumsum([len(field) for field in layout.fields])[:-1], axis=1)
    data = {
        # meshio puts a name into its XML as it stands.
        escape(name, {'"': "&quot;"}): _in_space(part, layout.field_shape(field))
        for name, part, field in zip(names, parts, layout.fields, strict=True)
    }
    kind = shape_with(points.shape[1], cells.shape[1]).name
    in_space = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    mesh = require("meshio").Mesh(in_space, [(kind, cells)], point_data=data)
    _replace(path, lambda draft: mesh.write(draft, "vtu"))


class Series:
    """A .pvd file, and its VTU files beside it. It can be opened after each addition."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        self._list = ElementTree.SubElement(self._root, "Collection")

    def add(self, time: float | None, write: Callable[[Path], object]) -> None:
        count = len(self._list)
        write(file := self._path.with_name(f"{self._path.stem}_{count:04d}.vtu"))
        stamp = repr(float(count if time is None else time))
        ElementTree.SubElement(self._list, "DataSet", timestep=stamp, file=file.name)
        text = ElementTree.tostring(self._root, "utf-8", xml_declaration=True)
        _replace(self._path, lambda draft: draft.write_bytes(text))
