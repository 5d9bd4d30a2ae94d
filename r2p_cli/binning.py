"""Reduce a column to at most 255 bins, so that one histogram scores all its thresholds."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints

MAX_BINS = 255  # with one more code for "missing", a byte per value
EDGE_SAMPLE = 50_000  # about 200 values for each bin, which places its edges well enough


@dataclass(frozen=True)
class Bins:
    codes: Ints  # 0 to count - 1, and `count` where the value is missing
    count: int
    ordered: bool


def bin_column(values: Floats, levels: int = 0, most: int = MAX_BINS) -> Bins:
    """Bin one column. A category (`levels` > 0) keeps its codes."""
    missing = np.isnan(values)
    if levels:
        return Bins(np.where(missing, levels, values).astype(np.uint8), levels, ordered=False)
    edges = _edges(values[~missing] if missing.any() else values, most)
    codes = count_edges_below(edges, values)
    codes[missing] = len(edges) + 1
    return Bins(codes, len(edges) + 1, ordered=True)


def count_edges_below(edges: Floats, values: Floats) -> Ints:
    """`np.searchsorted(edges, values, "right")` as bytes, for up to 255 edges.

    On shuffled values searchsorted mispredicts a branch at every step. Taking each step of the
    bisection for a whole cache-sized block at once is several times faster.
    """
    if len(values) < 2_000:
        return np.searchsorted(edges, values, side="right").astype(np.uint8)
    steps = len(edges).bit_length()
    heap = np.full(2**steps, np.nan)  # a search tree in an array; nothing is >= NaN
    padded = np.append(edges, heap)
    for depth in range(steps):
        stride = 2 ** (steps - depth)
        heap[2**depth : 2 ** (depth + 1)] = padded[stride // 2 - 1 : 2**steps - 1 : stride]
    codes = np.empty(len(values), np.uint8)
    for start in range(0, len(values), 16_384):
        block = values[start : start + 16_384]
        node = np.ones(len(block), np.intp)
        for _ in range(steps):
            above = block >= heap.take(node, mode="wrap")
            node += node
            node += above
        codes[start : start + 16_384] = node - 2**steps
    return codes


def roundest(low: Floats, high: Floats) -> Floats:
    """The number with the fewest digits in each interval (low, high]."""
    middle = low / 2 + high / 2
    best = high.copy()
    with np.errstate(all="ignore"):
        finest = np.floor(np.log10(high - low))
        for power in (finest - 1, finest, finest + 1):
            # Dividing by 10 gives 0.3, where multiplying by 0.1 gives 0.30000000000000004.
            up, down = 10.0 ** np.maximum(power, 0), 10.0 ** np.maximum(-power, 0)
            nearest = np.round(middle / up * down)
            for steps in (nearest + 1, nearest):
                candidate = steps * up / down
                best = np.where((low < candidate) & (candidate <= high), candidate, best)
    return best + 0.0  # never -0.0


def _edges(present: Floats, most: int) -> Floats:
    """One round number between each pair of neighbouring quantiles."""
    if len(present) > EDGE_SAMPLE:
        # Drawn at random, because a stride could fall in step with a periodic file.
        present = present[np.random.default_rng(0).integers(len(present), size=EDGE_SAMPLE)]
    ranked = np.sort(present)
    distinct = np.append(ranked[:1], ranked[1:][ranked[1:] != ranked[:-1]])  # no second sort
    if len(distinct) <= most:
        return distinct[1:]
    quantiles = ranked[np.linspace(0, len(ranked) - 1, most).astype(int)]
    marks, repeats = np.unique(quantiles, return_counts=True)
    low, high = marks[:-1], marks[1:]
    # A heaped value, such as zero spend, gets a bin to itself.
    after_low = distinct[np.searchsorted(distinct, low) + 1]
    before_high = distinct[np.searchsorted(distinct, high) - 1]
    heaped_low, heaped_high = repeats[:-1] > 1, repeats[1:] > 1
    return roundest(
        np.where(heaped_high & ~heaped_low, before_high, low), np.where(heaped_low, after_low, high)
    )
