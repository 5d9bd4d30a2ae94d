"""Reduce a column to at most 255 bins, so that one histogram scores all its thresholds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints

MAX_BINS = 255  # with one more code for "missing", a byte per value
EDGE_SAMPLE = 50_000  # about 200 values for each bin, which places its edges well enough
FEWEST_IN_TAIL = 6  # rows: a subgroup needs two such bins
BLOCK, CELLS = 32_768, 4_096  # values and a table that fit the processor's cache together
# The round numbers to try, best first: a power of ten about the gap's, and steps past the nearest.
_POWERS, _STEPS = np.array([[1, 1, 0, 0, -1, -1], [0, 1, 0, 1, 0, 1]], float)[:, :, None]


@dataclass(frozen=True)
class Bins:
    codes: Ints  # 0 to count - 1, and `count` where the value is missing
    count: int
    ordered: bool


def bin_column(
    values: Floats, levels: int = 0, most: int = MAX_BINS, quantiles: Floats | None = None
) -> Bins:
    """Bin one column, with further edges at any `quantiles`. A category keeps its codes."""
    missing = np.isnan(values)
    if levels:
        return Bins(np.where(missing, levels, values).astype(np.uint8), levels, ordered=False)
    edges = find_edges(values, most)
    if quantiles is not None and len(edges):
        present = _drawn(values)
        further = np.quantile(present, quantiles, method="higher")
        edges = np.union1d(edges, further[further > present.min()])
    codes = count_edges_below(edges, values)
    codes[missing] = len(edges) + 1
    return Bins(codes, len(edges) + 1, ordered=True)


def count_edges_below(edges: Floats, values: Floats) -> Ints:
    """`np.searchsorted(edges, values, "right")` as bytes, for up to 255 edges. NaN gives any.

    On shuffled values searchsorted mispredicts a branch at every step. Taking each step for a
    whole cache-sized block at once is several times faster.
    """
    if len(values) < 2_000 or not len(edges):
        return np.searchsorted(edges, values, side="right").astype(np.uint8)
    codes = np.empty(len(values), np.uint8)
    with np.errstate(all="ignore"):
        count = _by_table(edges) or _by_bisection(edges)
        for start in range(0, len(values), BLOCK):
            codes[start : start + BLOCK] = count(values[start : start + BLOCK])
    return codes


def _by_table(edges: Floats) -> Callable[[Floats], Ints] | None:
    """Cells of equal width, if they are fine enough that none holds more than two edges."""
    scale = (CELLS - 1) / (edges[-1] - edges[0] or 1)

    def cell(values: Floats) -> Ints:
        places = (values - edges[0]) * scale
        return np.clip(places, 0, CELLS - 1, out=places).astype(np.intp)

    if not 0 < scale < np.inf or (inside := np.bincount(cell(edges), minlength=CELLS)).max() > 2:
        return None
    before, steps, padded = inside.cumsum() - inside, inside.max(), np.append(edges, np.nan)

    def count(values: Floats) -> Ints:
        below = before.take(cell(values), mode="clip")
        for _ in range(steps):
            below += values >= padded.take(below, mode="clip")
        return below

    return count


def _by_bisection(edges: Floats) -> Callable[[Floats], Ints]:
    steps = len(edges).bit_length()
    heap = np.full(2**steps, np.nan)  # a search tree in an array; nothing is >= NaN
    padded = np.append(edges, heap)
    for depth in range(steps):
        stride = 2 ** (steps - depth)
        heap[2**depth : 2 ** (depth + 1)] = padded[stride // 2 - 1 : 2**steps - 1 : stride]

    def count(values: Floats) -> Ints:
        node = np.ones(len(values), np.intp)
        for _ in range(steps):
            above = values >= heap.take(node, mode="wrap")
            node += node
            node += above
        return node - 2**steps

    return count


def roundest(low: Floats, high: Floats) -> Floats:
    """The number with the fewest digits in each interval (low, high]."""
    middle = low / 2 + high / 2
    with np.errstate(all="ignore"):
        power = np.floor(np.log10(high - low)) + _POWERS
        # Dividing by 10 gives 0.3, where multiplying by 0.1 gives 0.30000000000000004.
        up, down = 10.0 ** np.maximum(power, 0), 10.0 ** np.maximum(-power, 0)
        candidates = (np.rint(middle / up * down) + _STEPS) * up / down
    fits = (low < candidates) & (candidates <= high)
    best = candidates[fits.argmax(axis=0), np.arange(len(low))]
    return np.where(fits.any(axis=0), best, high) + 0.0  # never -0.0


def find_edges(
    values: Floats, most: int, between: Callable[[Floats], Floats] = lambda few: few[1:]
) -> Floats:
    """One round number between each pair of neighbouring quantiles, or `between` a few values."""
    ranked = np.sort(_drawn(values))
    distinct = np.append(ranked[:1], ranked[1:][ranked[1:] != ranked[:-1]])  # no second sort
    if len(distinct) <= most:
        return between(distinct)
    quantiles = ranked[_ranks(len(ranked), most)]
    differs = quantiles[1:] != quantiles[:-1]
    if differs.all():
        return roundest(quantiles[:-1], quantiles[1:])
    marks, repeats = np.unique(quantiles, return_counts=True)
    low, high = marks[:-1], marks[1:]
    # A heaped value, such as zero spend, gets a bin to itself.
    after_low = distinct[np.searchsorted(distinct, low) + 1]
    before_high = distinct[np.searchsorted(distinct, high) - 1]
    heaped_low, heaped_high = repeats[:-1] > 1, repeats[1:] > 1
    return roundest(
        np.where(heaped_high & ~heaped_low, before_high, low), np.where(heaped_low, after_low, high)
    )


def _ranks(rows: int, count: int) -> Ints:
    """Evenly spaced. A cut's bins also halve towards each end, to fit a small segment there."""
    tails = rows / count / 2.0 ** np.arange(1, 7 if count == MAX_BINS else 0)
    tails = tails[tails >= FEWEST_IN_TAIL]
    even = np.linspace(0, rows - 1, count - 2 * len(tails))
    return np.sort(np.concatenate([even, tails, rows - 1 - tails])).astype(int)


def _drawn(values: Floats) -> Floats:
    """Enough of those that are present. At random: a stride could fall in step with a file."""
    missing = np.isnan(values)
    present = values[~missing] if missing.any() else values
    if len(present) <= EDGE_SAMPLE:
        return present
    return present[np.random.default_rng(0).integers(len(present), size=EDGE_SAMPLE)]
