"""The gallery's examples, by name."""

from __future__ import annotations

import argparse
import math

from ... import gallery
from ..image import image_size, read_image
from ..memory import require_memory
from ..parallel import WORLD, on_first_rank
from .matrix import MatrixCase

_SIZES = {"hilbert": 50, "vandermonde": 100, "shaw": 1000, "blur": 100}
_LARGEST_DEFAULT_IMAGE = 400


def _peak_bytes(name: str, n: int) -> int:
    """Measured while each is built, and rounded up. Every rank holds all Vandermonde's powers."""
    return (
        n * n * {"hilbert": 18, "vandermonde": 20 + 8 * WORLD.size, "shaw": 35, "blur": 6000}[name]
    )


def _example(request: argparse.Namespace) -> gallery.Example:
    name = request.problem
    if name == "diagonal":
        return gallery.diagonal(2 if request.entry is None else request.entry)
    if name not in _SIZES:
        return getattr(gallery, name.replace("-", "_"))()
    n = request.n or _SIZES[name]
    if request.image and not request.n:
        n = min(*on_first_rank(image_size, request.image), _LARGEST_DEFAULT_IMAGE)
    require_memory(f"{name} with n = {n}", _peak_bytes(name, n), n * n if name == "blur" else n)
    if request.image:
        return gallery.blur(on_first_rank(read_image, request.image, n))
    return getattr(gallery, name)(n)


def gallery_case(request: argparse.Namespace) -> MatrixCase:
    name, example = request.problem, _example(request)
    if request.noise:
        example = example.with_noise(request.noise)
    size = example.rhs.getSize()
    return MatrixCase(
        name + (f" with {100 * request.noise:g}% noise" if request.noise else ""),
        example.matrix,
        example.rhs,
        example.start,
        example.solution,
        tolerances=(1e-5, 0.0) if name in ("shaw", "blur") else (0.0, 1e-8),  # the papers'
        pc="none",
        noise_level=request.noise or 0.0,
        signal_shape={"shaw": (size,), "blur": (math.isqrt(size),) * 2}.get(name),
    )
