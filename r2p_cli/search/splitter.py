"""Find the best ways to cut one node in two, scoring all of a column's cuts at once."""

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


@dataclass(frozen=True)
class Candidate:
    split: Split
    left: Mask  # over the node's rows
    impurity: float  # the children's sum, exact
    bins: Bins  # of the node's rows


@dataclass(frozen=True)
class _Cut:
    score: float
    column: int
    bins: Bins  # of the node's rows
    goes_left: Mask  # by bin
    filled: Mask  # by bin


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
        self._bins: dict[int, Bins] = {}  # at first need, since a test may ask for few columns

    def candidates(self, rows: Ints) -> list[Candidate]:
        """The best cut of each of the best few columns, best first."""
        best = partial(self._best_cut, rows=rows, scorer=self.criterion.scorer(rows))
        cuts = in_threads(best, range(len(self.levels)), threads=self.threads, size=len(rows))
        finalists = sorted(filter(None, cuts), key=lambda cut: cut.score)[:FINALISTS]
        return sorted((self._score(cut, rows) for cut in finalists), key=lambda c: c.impurity)

    def best_in_column(self, rows: Ints, column: int, noise: float) -> Candidate | None:
        """With the variance `noise` in the estimates, the likeliest place rather than the best."""
        cut = self._best_cut(column, rows, self.criterion.scorer(rows), noise)
        return self._score(cut, rows) if cut else None

    def _node_bins(self, column: int, rows: Ints) -> Bins:
        if column not in self._bins:
            self._bins[column] = bin_column(self.values[:, column], self.levels[column])
        bins = self._bins[column]
        if len(rows) == len(self.values):
            return bins
        if bins.ordered and len(rows) <= MAX_BINS:  # small enough for a bin per value
            return bin_column(self.values[rows, column])
        return Bins(bins.codes.take(rows), bins.count, bins.ordered)

    def _best_cut(
        self, column: int, rows: Ints, scorer: NodeScorer, noise: float = 0
    ) -> _Cut | None:
        bins, arms = self._node_bins(column, rows), self.criterion.arms
        histogram = scorer.histogram(bins.codes, bins.count + 1)
        counts = histogram[:, :arms].sum(axis=1)
        if bins.ordered:
            goes_left, left = _threshold_cuts(histogram, counts > 0)
        else:
            totals = np.bincount(bins.codes, self.criterion.estimate[rows], len(counts))
            goes_left = _subset_cuts(counts, totals.astype(float))
            left = goes_left @ histogram
        total = histogram.sum(axis=0)
        smaller = np.minimum(left[:, :arms], total[:arms] - left[:, :arms]).min(axis=1)
        allowed = np.flatnonzero(smaller >= self.min_size)
        if not len(allowed):
            return None
        left = left[allowed]
        scores = scorer.impurities(left) + scorer.impurities(total - left)
        best = scores.argmin()
        if noise and bins.ordered:
            best = _posterior_median(scores, goes_left[allowed, -1], noise)
        return _Cut(scores[best], column, bins, goes_left[allowed[best]], counts > 0)

    def _score(self, cut: _Cut, rows: Ints) -> Candidate:
        left = cut.goes_left.take(cut.bins.codes)
        impurity = sum(self.criterion.impurity(rows.compress(side)) for side in (left, ~left))
        # What this node never saw, a gap or a category, follows the majority.
        goes_left = np.where(cut.filled, cut.goes_left, left.mean() > 0.5)
        if cut.bins.ordered:
            values = self.values[:, cut.column].take(rows)
            below = np.nanmax(values.compress(left), initial=-np.inf)
            above = np.nanmin(values.compress(~left), initial=np.inf)
            split = Split(cut.column, bool(goes_left[-1]), float(below), float(above))
        else:
            codes = frozenset(np.flatnonzero(goes_left[:-1]).tolist())
            split = Split(cut.column, bool(goes_left[-1]), left_codes=codes)
        return Candidate(split, left, impurity, cut.bins)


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
