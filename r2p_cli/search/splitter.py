"""Find the best ways to cut one node in two, scoring all of a column's cuts at once."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.binning import MAX_BINS, Bins, bin_column
from r2p_cli.parallel import in_threads
from r2p_cli.search.criteria import Criterion, NodeScorer
from r2p_cli.search.cuts import (
    ALL_SUBSETS_UP_TO,
    BinScores,
    Cut,
    Cuts,
    SizeLimits,
    all_subsets,
    leading_subsets,
    likeliest_cuts,
    threshold_cuts,
)

FINALISTS = 4  # histograms rank nearly right, and each exact score costs a pass over the node


@dataclass(frozen=True)
class Split:
    column: int
    missing_left: bool
    # Any threshold in (below, above] separates the same rows. With neither that nor `left_codes`,
    # the missing values are set apart from all the rest.
    below: float = -np.inf
    above: float = np.inf
    left_codes: frozenset[int] | None = None  # a category column

    @classmethod
    def among(cls, column: int, cut: Cut, values: Floats, left: Mask) -> "Split":
        """In the values of the node's rows, of which these go left."""
        if not cut.ordered:
            return cls.of_categories(column, cut)
        below = np.nanmax(values.compress(left), initial=-np.inf)
        above = np.nanmin(values.compress(~left), initial=np.inf)
        return cls(column, bool(cut.goes_left[-1]), float(below), float(above))

    @classmethod
    def of_categories(cls, column: int, cut: Cut) -> "Split":
        if cut.is_on_missing:
            return cls(column, missing_left=False)
        codes = frozenset(np.flatnonzero(cut.goes_left[:-1]).tolist())
        return cls(column, bool(cut.goes_left[-1]), left_codes=codes)

    @property
    def has_threshold(self) -> bool:
        return bool(np.isfinite(self.above))

    @property
    def is_on_missing(self) -> bool:
        return self.left_codes is None and not self.has_threshold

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
        scores: Floats | None = None,
    ) -> None:
        """`min_size` is the fewest rows of each arm that a child may have.

        `scores` choose each cut's words, and leave the criterion its column and threshold.
        """
        self.values, self.levels, self.criterion = values, levels, criterion
        self.min_size, self.threads, self.scores = min_size, threads, scores
        self._bins = NodeBins(values, levels)

    def candidates(self, rows: Ints) -> list[Candidate]:
        """The best cut of each of the best few columns, best first."""
        best = partial(self._best_cut, rows=rows, scorer=self.criterion.scorer(rows))
        cuts = in_threads(best, range(len(self.levels)), threads=self.threads, size=len(rows))
        found = [(*own, column) for column, own in enumerate(cuts) if own]
        finalists = sorted(found, key=lambda each: each[0])[:FINALISTS]
        scored = (self._score(column, cut, rows) for _, cut, column in finalists)
        return sorted(scored, key=lambda each: each.impurity)

    def _best_cut(self, column: int, rows: Ints, scorer: NodeScorer) -> tuple[float, Cut] | None:
        """With its impurity by the histogram."""
        bins, arms = self._bins.of(column, rows), self.criterion.arms
        histogram = scorer.histogram(bins.codes, bins.count + 1)
        if not (cuts := self._on_offer(bins, rows, histogram[:, :arms])):
            return None
        left = cuts.goes_left @ histogram
        right = histogram.sum(axis=0) - left
        allowed = np.flatnonzero(np.minimum(left, right)[:, :arms].min(axis=1) >= self.min_size)
        if not len(allowed):
            return None
        impurities = scorer.impurities(left[allowed]) + scorer.impurities(right[allowed])
        return float(impurities.min()), cuts.at(allowed[impurities.argmin()])

    def _on_offer(self, bins: Bins, rows: Ints, by_arm: Floats) -> Cuts | None:
        filled, scores = by_arm.sum(axis=1) > 0, self.scores
        if bins.ordered and not filled[-1]:  # no words to choose, so no need of any sums
            zeros = np.zeros(len(filled))
            return Cuts(BinScores(by_arm, zeros, zeros, True), threshold_cuts(filled, False))
        values = (self.criterion.estimate if scores is None else scores).take(rows)
        sums = BinScores.of(bins.codes, by_arm, values, bins.ordered)
        if scores is None:
            return Cuts(sums, _every_cut(sums, filled))
        return likeliest_cuts(sums, SizeLimits(self.min_size, self.min_size))

    def _score(self, column: int, cut: Cut, rows: Ints) -> Candidate:
        bins = self._bins.of(column, rows)
        left = cut.goes_left.take(bins.codes)
        impurity = sum(self.criterion.impurity(rows.compress(side)) for side in (left, ~left))
        split = Split.among(column, cut, self.values[:, column].take(rows), left)
        return Candidate(split, left, impurity, bins)


def _every_cut(sums: BinScores, filled: Mask) -> Mask:
    """Missing values try both sides. Many categories are cut only in the order of their means."""
    if sums.ordered:
        present = np.arange(len(filled)) < len(filled) - 1
        return np.vstack([threshold_cuts(filled, False), present, threshold_cuts(filled, True)])
    if np.count_nonzero(filled) <= ALL_SUBSETS_UP_TO:
        return all_subsets(filled)
    return leading_subsets(filled, sums.totals / np.maximum(sums.counts, 1))
