"""A problem's files for ParaView."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._assembly.assembler import Assembler
from .._assembly.terms import State
from .._collective import together
from .derived import derived_values
from .files import write_vtu
from .samples import gather_samples, sample_points
from .series import Series


class Writer:
    def __init__(self, assembler: Assembler, names: Sequence[str]) -> None:
        self._assembler, layout = assembler, assembler.space.layout
        self._shapes = dict(zip(names, map(layout.field_shape, layout.fields), strict=True))
        self._series: dict[Path, Series] = {}
        self._resumed_step: int | None = None

    def resume(self, step: int) -> None:
        self._series, self._resumed_step = {}, step

    def write(
        self, path: Path, state: State, time: Any, step: int, fields: Mapping[str, Any] | None
    ) -> None:
        space, derived = self._assembler.space, {}
        if fields is not None:
            derived = derived_values(self._assembler, state, fields, sample_points(space))
        if taken := [name for name in derived if name in self._shapes or not isinstance(name, str)]:
            raise ValueError(f"a derived field needs a name of its own, not {taken[0]!r}")
        shapes = self._shapes | {name: values.shape[:-2] for name, values in derived.items()}
        samples = gather_samples(space, state.values, list(derived.values()))
        with together(space.comm):
            if samples is None:
                return
            write = functools.partial(write_vtu, samples=samples, shapes=shapes)
            if path.suffix.lower() == ".pvd":
                if (path := path.absolute()) not in self._series:
                    self._series[path] = Series(path, time, self._resumed_step)
                self._series[path].add(time, step, write)
                return
            if path.suffix.lower() != ".vtu":
                warnings.warn(f"{path} is written as VTU, whatever its name says", stacklevel=3)
            write(path)
