"""The scalar type of a PETSc binary file, which the file does not record.

Its length gives the bytes per value. Eight may be a double or two singles, and sixteen two doubles
or a quadruple, so there the bit patterns decide. The usual type stands unless they speak against
it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_SAMPLE = 100_000


def _imaginary_parts_are_plausible(pairs: np.ndarray, doubles: np.ndarray) -> bool:
    """The low half of a double, read as a single, has any exponent at all."""
    imaginary = np.unique(abs(pairs[:, 1][pairs[:, 1] != 0]))
    ratios = imaginary.astype(float) / (float(abs(pairs[:, 0]).max()) or 1)
    if not ((ratios > 2.0**-34) & (ratios < 2.0**10)).all():
        return False
    bits = imaginary.astype(np.float32).view(np.uint32)
    # A single that was widened to a double leaves only the three top bits set.
    are_round = not (bits & 0xFFFF).any() and (bits & 0x1FFFFFFF).any() and ratios.min() > 2.0**-6
    return len(imaginary) >= 6 or bool(are_round and (doubles % 1).any())


def _eight_byte_type(raw: bytes, warn: Callable[[str], None]) -> str:
    pairs, doubles = np.frombuffer(raw, ">f4").reshape(-1, 2), np.frombuffer(raw, ">f8")
    if not np.isfinite(pairs).all() or not pairs.any():
        return ">f8"
    if pairs[:, 1].any():
        is_complex = _imaginary_parts_are_plausible(pairs, doubles)
    else:
        real = np.unique(abs(pairs[:, 0][pairs[:, 0] != 0])).astype(np.float32)
        doubles_are_whole = not (doubles % 1).any() and abs(doubles).max() < 2**40
        # Doubles seldom all stop at exactly the bit where a single does, unless on a grid.
        are_full = len(real) >= 4 and (real.view(np.uint32) & 7 != 0).mean() > 0.6
        are_full &= bool(abs(doubles).max() >= 2**40 or (doubles % 2.0**-8).any())
        are_whole = len(real) >= 2 and not (real % 1).any()
        is_complex = not doubles_are_whole and (are_full or (are_whole and len(real) >= 4))
        if are_whole and not is_complex:
            warn("its values are taken for real doubles, but may be complex in single precision")
    if is_complex:
        warn("its values are taken for complex ones in single precision, from their bit patterns")
    return ">c8" if is_complex else ">f8"


def _looks_quadruple(raw: bytes) -> bool:
    """Read as doubles, the high halves of quadruples from 1e-3 to 1e3 all crowd around 2."""
    high = abs(np.frombuffer(raw, ">f8")[::2])
    high = np.unique(high[high != 0])
    is_crowded = len(high) >= 2 and high[0] > 1.3 and high[-1] < 3.2
    return bool(is_crowded and (len(high) >= 8 or 1.9375 in high))


def is_half_of_doubles(raw: bytes, is_sparse: bool) -> bool:
    """Whether these singles are more likely doubles, in a file that was cut at their middle."""
    singles = np.frombuffer(raw[: 4 * _SAMPLE], ">f4")
    with np.errstate(all="ignore"):
        high, low = (abs(singles[start::2].astype(float)) for start in (0, 1))
        if len(low) < 2 or not high.any() or not high.max() < 1e6:
            return False
        return not low.max() < 1e12 * high.max() or (is_sparse and not low.any())


def scalar_type(blocks: list[memoryview], size: int, warn: Callable[[str], None]) -> str:
    """NumPy's name for it, given the values of each object and the bytes that one takes."""
    raw = b"".join(block[: size * _SAMPLE] for block in blocks)
    with np.errstate(all="ignore"):
        if size == 32 or (size == 16 and _looks_quadruple(raw)):
            raise ValueError("it seems to be in quadruple precision, which is not supported")
        return _eight_byte_type(raw, warn) if size == 8 else {4: ">f4", 16: ">c16"}[size]
