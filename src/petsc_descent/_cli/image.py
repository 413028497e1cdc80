"""The user's picture, for the blur example."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._files.memory import check_size, memory_of_this_process
from .extras import require

# The decoded picture, and its upright, colour and grey copies.
_BYTES_A_PIXEL = 16


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Only the header is read until the pixels are asked for."""
    images = require("PIL.Image", "plot")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", images.DecompressionBombWarning)  # memory is checked
            with images.open(path) as file:
                yield file
    # Pillow raises SyntaxError for some damaged files.
    except (OSError, ValueError, SyntaxError, images.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot read the image {path}: {cause}") from error


def image_size(path: Path) -> tuple[int, int]:
    """From the header. Refuses a picture that this process could not decode."""
    with _opened(path) as file:
        width, height = file.size
    what = f"the image {path}, of {width} x {height} pixels,"
    check_size(what, _BYTES_A_PIXEL * width * height, 0, memory_of_this_process())
    return width, height


def read_image(path: Path, side: int) -> Any:
    """Grey levels in [0, 1], cropped to a square about the centre."""
    image_size(path)
    operations = require("PIL.ImageOps", "plot")
    with _opened(path) as file:
        image = operations.exif_transpose(file)
        image = (image if image.mode.startswith(("I", "F")) else image.convert("RGB")).convert("F")
    pixels = np.asarray(operations.fit(image, (side, side)), float)
    if not np.isfinite(pixels).all():
        raise ValueError(f"the image {path} holds NaN or infinity")
    return pixels / (abs(pixels).max() or 1)
