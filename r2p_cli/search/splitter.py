"""Find the best ways to cut one node in two, scoring all of a column's cuts at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.binning import MAX_BINS, Bins, bin_column
from r2p_cli.parallel import in_threads
from r2p_cli.search.criteria import Criterion, NodeScorer

FINALISTS = 4  # histograms rank nearly right, and each exact score costs a pass over the node
ALL_SUBSETS_UP_TO = 8  # categories, or 127 cuts; beyond that, only in the order of their effects


@dataclass(frozen=True)
class Split:
    column: int
    missing_left: bool
    # An ordered column: any threshold in (below, above] separates the same rows. An infinite
    # `above` sets the missing values apart from all the rest.
    below: float = -np.inf
    above: float = np.inf
    left_codes: frozenset[int] | None = None  # a category column

    def sends_left(self, values: Floats) -> Mask:
        is_category = self.left_codes is not None
        left = np.isin(values, list(self.left_codes or ())) if is_category else values < self.above
        return left | np.isnan(values) if self.missing_left else left


@dataclass(frozen=True)
class Candidate:
    split: Split
    left: Mask  # over the node's rows
    impurity: float  # the children's sum, exact
    bins: Bins  # of the node's rows


@dataclass(frozen=True)
class Cut:
    """A split of one column's bins. The last holds the missing values."""

    score: float
    ordered: bool
    goes_left: Mask  # what the node never saw, a gap or a category, follows the majority
    filled: Mask

    def among(self, column: int, values: Floats, left: Mask) -> Split:
        """In the values of the node's rows, of which these go left."""
        if not self.ordered:
            return self.of_categories(column)
        below = np.nanmax(values.compress(left), initial=-np.inf)
        above = np.nanmin(values.compress(~left), initial=np.inf)
        return Split(column, bool(self.goes_left[-1]), float(below), float(above))

    def of_categories(self, column: int) -> Split:
        codes = frozenset(np.flatnonzero(self.goes_left[:-1]).tolist())
        return Split(column, bool(self.goes_left[-1]), left_codes=codes)


class NodeBins:
    def __init__(self, values: Floats, levels: tuple[int, ...]) -> None:
        self.values, self.levels = values, levels
        self._bins: dict[int, Bins] = {}  # at first need, since a test may ask for few columns

    def of(self, column: int, rows: Ints | None) -> Bins:
        if column not in self._bins:
            self._bins[column] = bin_column(self.values[:, column], self.levels[column])
        bins = self._bins[column]
        if rows is None or len(rows) == len(self.values):
            return bins
        if bins.ordered and len(rows) <= MAX_BINS:  # small enough for a bin per value
            return bin_column(self.values[rows, column])
        return Bins(bins.codes.take(rows), bins.count, bins.ordered)


class Splitter:
    def __init__(
        self,
        values: Floats,
        levels: tuple[int, ...],
        criterion: Criterion,
        min_size: int,
        threads: int = 1,
    ) -> None:
        """`min_size` is the fewest rows of each arm that a child may have."""
        self.values, self.levels, self.criterion = values, levels, criterion
        self.min_size, self.threads = min_size, threads
        self._bins = NodeBins(values, levels)

    def candidates(self, rows: Ints) -> list[Candidate]:
        """The best cut of each of the best few columns, best first."""
        best = partial(self._best_cut, rows=rows, scorer=self.criterion.scorer(rows))
        cuts = in_threads(best, range(len(self.levels)), threads=self.threads, size=len(rows))
        found = [(column, cut) for column, cut in enumerate(cuts) if cut]
        finalists = sorted(found, key=lambda each: each[1].score)[:FINALISTS]
        return sorted((self._score(*each, rows) for each in finalists), key=lambda c: c.impurity)

    def _best_cut(self, column: int, rows: Ints, scorer: NodeScorer) -> Cut | None:
        bins, totals = self._bins.of(column, rows), None
        histogram = scorer.histogram(bins.codes, bins.count + 1)
        if not bins.ordered:
            totals = np.bincount(bins.codes, self.criterion.estimate[rows], len(histogram)) + 0.0
        return best_cut(histogram, self.criterion.arms, scorer.impurities, self.min_size, totals)

    def _score(self, column: int, cut: Cut, rows: Ints) -> Candidate:
        bins = self._bins.of(column, rows)
        left = cut.goes_left.take(bins.codes)
        impurity = sum(self.criterion.impurity(rows.compress(side)) for side in (left, ~left))
        split = cut.among(column, self.values[:, column].take(rows), left)
        return Candidate(split, left, impurity, bins)


def best_cut(
    histogram: Floats,
    arms: int,
    impurities: Callable[[Floats], Floats],
    min_size: int,
    totals: Floats | None,
    noise: float = 0,
) -> Cut | None:
    """`totals` put categories in order, and are None for a column that has an order of its own.

    With the variance `noise` in the estimates, it is the likeliest place rather than the best.
    """
    counts = histogram[:, :arms].sum(axis=1)
    if totals is None:
        goes_left, left = _threshold_cuts(histogram, counts > 0)
    else:
        goes_left = _subset_cuts(counts, totals)
        left = goes_left @ histogram
    total = histogram.sum(axis=0)
    smaller = np.minimum(left[:, :arms], total[:arms] - left[:, :arms]).min(axis=1)
    allowed = np.flatnonzero(smaller >= min_size)
    if not len(allowed):
        return None
    left = left[allowed]
    scores = impurities(left) + impurities(total - left)
    best = scores.argmin()
    if noise and totals is None:
        best = _posterior_median(scores, goes_left[allowed, -1], noise)
    majority = left[best, :arms].sum() > counts.sum() / 2
    sides = np.where(counts > 0, goes_left[allowed[best]], majority)
    return Cut(float(scores[best]), totals is None, sides, counts > 0)


def _posterior_median(scores: Floats, missing_left: Mask, noise: float) -> Any:
    """The best-fitting threshold jumps about with the noise. The median errs less."""
    alike = missing_left == missing_left[scores.argmin()]
    posterior = (alike * np.exp((scores.min() - scores) / (2 * noise))).cumsum()
    return np.searchsorted(posterior, posterior[-1] / 2)


def _threshold_cuts(histogram: Floats, filled: Mask) -> tuple[Mask, Floats]:
    """Which bins go left in each cut, and their sum. Missing values try both sides."""
    last = np.flatnonzero(filled[:-1])
    goes_left = np.arange(len(histogram)) <= last[:, None]
    left = histogram[last].cumsum(axis=0)
    if not filled[-1]:
        return goes_left, left
    with_missing = goes_left.copy()
    with_missing[:, -1] = True
    return np.vstack([goes_left, with_missing]), np.vstack([left, left + histogram[-1]])


def _subset_cuts(counts: Floats, totals: Floats) -> Mask:
    """Which categories go left in each cut. Missing is one more category."""
    filled = np.flatnonzero(counts)
    if len(filled) <= ALL_SUBSETS_UP_TO:
        subsets = np.arange(1, 2 ** (len(filled) - 1))
        members = (subsets[:, None] >> np.arange(len(filled))) & 1 == 1
    else:
        filled = filled[np.argsort(totals[filled] / counts[filled], kind="stable")]
        members = np.tri(len(filled) - 1, len(filled), dtype=bool)
    goes_left = np.zeros((len(members), len(counts)), bool)
    goes_left[:, filled] = members
    return goes_left
