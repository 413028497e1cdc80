"""The gallery's examples, by name."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from ... import gallery
from ..extras import require
from ..memory import require_memory
from ..parallel import on_first_rank
from .matrix import MatrixCase

_SIZES = {"hilbert": 50, "vandermonde": 100, "shaw": 1000, "blur": 100}
_LARGEST_DEFAULT_IMAGE = 400


def _read_image(path: Path, n: int | None) -> Any:
    """Grey levels in [0, 1], cropped to a square about the centre."""
    images, operations = (require(f"PIL.{name}", "plot") for name in ("Image", "ImageOps"))
    try:
        with images.open(path) as file:
            image = operations.exif_transpose(file)
            image = (image if image.mode.startswith(("I", "F")) else image.convert("RGB")).convert(
                "F"
            )
    except (OSError, ValueError, images.DecompressionBombError) as error:
        raise ValueError(f"cannot read the image {path}: {error}") from error
    side = n or min(*image.size, _LARGEST_DEFAULT_IMAGE)
    pixels = np.asarray(operations.fit(image, (side, side)), float)
    return pixels / (abs(pixels).max() or 1)


def _example(request: argparse.Namespace) -> gallery.Example:
    name = request.problem
    if name == "diagonal":
        return gallery.diagonal(2 if request.entry is None else request.entry)
    if name not in _SIZES:
        return getattr(gallery, name.replace("-", "_"))()
    n = request.n or _SIZES[name]
    if name != "blur":
        require_memory(f"{name} with n = {n}", 30 * n * n, n)
        return getattr(gallery, name)(n)
    require_memory(f"blur with n = {n}", 6000 * n * n, n * n)
    return gallery.blur(
        on_first_rank(_read_image, request.image, request.n) if request.image else n
    )


def gallery_case(request: argparse.Namespace) -> MatrixCase:
    name, example = request.problem, _example(request)
    if request.noise:
        example = example.with_noise(request.noise)
    return MatrixCase(
        name + (f" with {100 * request.noise:g}% noise" if request.noise else ""),
        example.matrix,
        example.rhs,
        example.start,
        example.solution,
        tolerances=(1e-5, 0.0) if name in ("shaw", "blur") else (0.0, 1e-8),  # the papers'
        pc="none",
        noise_level=request.noise or 0.0,
        is_image=name == "blur",
    )
