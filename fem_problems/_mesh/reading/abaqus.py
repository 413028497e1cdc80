"""Abaqus input files. meshio's reader drops surfaces, and can give a set the wrong cells."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .sides import PLANE_SIDES, SideTable, mesh_with_sides
from .text import tidy

#: A family of element types, and meshio's name for each number of nodes, which follows it.
_FAMILIES = {
    r"(?:DC|AC|C)3D": {
        4: "tetra",
        6: "wedge",
        8: "hexahedron",
        10: "tetra10",
        20: "hexahedron20",
    },
    r"CPS|CPE|D?CAX|[DA]C2D|[MR]3D|STRI|D?S": {
        3: "triangle",
        4: "quad",
        6: "triangle6",
        8: "quad8",
        9: "quad9",
    },
    r"T[23]D|DC1D|R2D": {2: "line", 3: "line3"},
}
_BEAMS = {"1": ("line", 2), "2": ("line3", 3), "3": ("line", 2)}
_SIDES: SideTable = {
    **PLANE_SIDES,
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}
_DEEPEST_INCLUDE = 8


def cell_type(element: str) -> tuple[str, int]:
    """meshio's name for it, and its number of nodes."""
    if beam := re.match(r"B[23]([123])", element):
        return _BEAMS[beam[1]]
    for family, kinds in _FAMILIES.items():
        match = re.match(rf"(?:{family})(10|20|\d)", element)
        if match and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    raise ValueError(f"its elements of type {element!r} are not supported")


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    for line in tidy(path.read_bytes()).decode().split("\n"):
        if line[:8].upper() == "*INCLUDE":
            included = path.parent / line.partition("=")[2].strip(' "')
            if depth == _DEEPEST_INCLUDE or not included.is_file():
                raise ValueError(f"it includes {included}, which is missing or includes itself")
            yield from _lines(included, depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _cards(path: Path) -> Iterator[tuple[str, dict[str, str], list[list[str]]]]:
    """Each keyword, with its parameters and its rows of data."""
    for card in ("\n" + "\n".join(_lines(path))).split("\n*")[1:]:
        first, *lines = card.split("\n")
        keyword, *words = first.split(",")
        pairs = (word.partition("=") for word in words)
        parameters = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        rows = [[word.strip() for word in line.rstrip(", ").split(",")] for line in lines]
        yield keyword.strip().upper(), parameters, rows


class _Numbering:
    """The labels of the nodes or of the elements, and their sets, whose names ignore case."""

    def __init__(self, noun: str) -> None:
        self.noun = noun
        self.places: dict[int, int] = {}
        self.sets: dict[str, list[int]] = {}

    def define(self, labels: list[int], set_name: str | None) -> None:
        for label in labels:
            if label in self.places:
                raise ValueError(f"it has two {self.noun}s {label}: only one part is supported")
            self.places[label] = len(self.places)
        if set_name:
            self.extend(set_name, [self.places[label] for label in labels])

    def _spelling(self, name: str) -> str:
        return next((known for known in self.sets if known.upper() == name.upper()), name)

    def extend(self, name: str, places: list[int]) -> None:
        self.sets[self._spelling(name)] = list({*self.sets.get(self._spelling(name), []), *places})

    def place(self, label: int) -> int:
        if label not in self.places:
            raise ValueError(f"it refers to {self.noun} {label}, which it does not have")
        return self.places[label]

    def find(self, word: str) -> list[int]:
        """A label or a set's name, perhaps after the name of an instance and a dot."""
        for name in (word.strip('"'), word.rpartition(".")[2].strip('"')):
            if name.isdigit():
                return [self.place(int(name))]
            if self._spelling(name) in self.sets:
                return self.sets[self._spelling(name)]
        raise ValueError(f"it refers to the {self.noun} set {word!r}, which it does not have")

    def read_set(self, name: str, generate: bool, rows: list[list[str]]) -> None:
        if generate:
            ranges = [range(int(a), int(b) + 1, *map(int, step[:1])) for a, b, *step in rows]
            # A range may have gaps, and may run far beyond the labels that there are.
            known = self.places
            labels = (n for r in ranges for n in min(r, known, key=len) if n in r and n in known)
            self.extend(name, [known[label] for label in labels])
        else:
            self.extend(name, [i for row in rows for word in row if word for i in self.find(word)])

    def arrays(self) -> dict[str, Any]:
        return {name: np.array(places, int) for name, places in self.sets.items()}


def read_abaqus(path: Path) -> Any:
    """A meshio.Mesh, with the element sets and surfaces among its cell sets."""
    nodes, elements = _Numbering("node"), _Numbering("element")
    surfaces: dict[str, list[tuple[int, int]]] = defaultdict(list)
    blocks: list[tuple[str, Any]] = []
    points, instances = [], 0
    for keyword, parameters, rows in _cards(path):
        try:
            if keyword == "NODE":
                nodes.define([int(row[0]) for row in rows], parameters.get("NSET"))
                points += [[float(x or 0) for x in [*row, "", "", ""][1:4]] for row in rows]
            elif keyword == "ELEMENT":
                kind, size = cell_type(parameters.get("TYPE", "").upper())
                numbers = [int(word) for row in rows for word in row]
                if len(numbers) % (size + 1):
                    raise ValueError(f"an element does not have {size} nodes")
                elements.define(numbers[:: size + 1], parameters.get("ELSET"))
                del numbers[:: size + 1]
                places = np.array([nodes.place(label) for label in numbers], int)
                blocks.append((kind, places.reshape(-1, size)))
            elif keyword in ("NSET", "ELSET"):
                numbering = nodes if keyword == "NSET" else elements
                numbering.read_set(parameters.get(keyword, ""), "GENERATE" in parameters, rows)
            elif keyword == "SURFACE":
                name = parameters.get("NAME", "")
                if parameters.get("TYPE", "").upper() == "NODE":
                    nodes.read_set(name, False, [row[:1] for row in rows])
                # One with a row that numbers no side, such as a shell's face, is no boundary.
                elif all(re.fullmatch(r"[SEse]\d", row[-1]) for row in rows):
                    for row in rows:
                        surfaces[name] += [(i, int(row[-1][1])) for i in elements.find(row[0])]
            elif keyword == "INSTANCE":
                instances += 1
                if instances > 1 or any(float(word) for row in rows for word in row):
                    raise ValueError("only one instance, in its part's place, is supported")
        except (ValueError, OverflowError) as error:
            raise ValueError(f"in *{keyword}, {error}") from None
    sides = {name: (np.array(s)[:, 0], np.array(s)[:, 1]) for name, s in surfaces.items() if s}
    return mesh_with_sides(
        np.array(points), blocks, elements.arrays(), sides, nodes.arrays(), _SIDES
    )
