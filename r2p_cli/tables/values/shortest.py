"""The shortest decimal that rounds to each Float32, found by arithmetic and not through text.

A grid of decimals that is just coarser than the floats has at most one point that rounds to a
float, and any shorter decimal lies on it too. Failing that, the next finer grid has one.
"""

from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints

BLOCK = 16_384  # values that fit the processor's cache
_FRACTION_BITS, _BIAS = 23, 127
_PLACES = np.ceil((_BIAS + _FRACTION_BITS - np.arange(512) % 256) * np.log10(2)) - 1
# By sign and exponent. Past 22 places a power of ten is not exact.
_SCALES = np.where((_PLACES >= 0) & (_PLACES < 22), 10.0 ** _PLACES.clip(0, 22), 1.0)


def shortest_decimals(singles: Any) -> tuple[Floats, Ints]:
    """With the places of the very large and very small values, which are left undone."""
    doubles = np.empty(len(singles))
    with np.errstate(invalid="ignore"):
        for start in range(0, len(singles), BLOCK):
            doubles[start : start + BLOCK] = _of_block(singles[start : start + BLOCK])
        is_undone = (doubles.astype(np.float32) != singles) | (abs(singles) >= 2**_FRACTION_BITS)
    return doubles, np.flatnonzero(is_undone & ~np.isnan(singles))


def _of_block(singles: Any) -> Floats:
    scale, exact = _SCALES.take(singles.view(np.uint32) >> _FRACTION_BITS), singles.astype(float)
    coarse, fine = (np.rint(exact * each) / each for each in (scale, 10 * scale))
    return np.where(coarse.astype(np.float32) == singles, coarse, fine)
