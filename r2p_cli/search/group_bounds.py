"""Confidence intervals that hold at once for all large groups that one column defines.

A group is a range of a column's bins, or a set of its categories. The critical value is that of
the largest t statistic among them (Chernozhukov, Chetverikov and Kato 2013). It comes from the
homogeneity test's own sums by bin and unit, so the rows are not read again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from r2p_cli.arrays import Floats, Mask
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.scores import Centre
from r2p_cli.inference.within_blocks import LARGE_BLOCK
from r2p_cli.search.cuts import ALL_SUBSETS_UP_TO, all_subsets
from r2p_cli.search.discover import bootstrap_rng
from r2p_cli.search.effect_test import HomogeneityTest
from r2p_cli.search.leaves import BinSums, Leaves

# Of the rows: a fifth, less a little. Three bins of 16 then count, or the least would be a quarter.
LEAST_SHARE = 0.18
REPLICATES = 1_000  # the critical value is then right to about 1%
NORMAL_KURTOSIS = 3


class End(NamedTuple):
    """The group whose interval reaches furthest in one direction."""

    column: int
    bins: Mask
    share: float
    estimate: float
    margin: float


@dataclass(frozen=True, kw_only=True)
class _Groups:
    """Of one column and one contrast. Each array has an entry for each group."""

    bins: Mask
    share: Floats
    estimate: Floats
    variance: Floats
    df: Floats
    floor: Floats  # the variance if all rows were alike
    outlier: Floats  # what one more rare value in each arm would add to it
    largest: Floats  # for each replicate instead: the largest |z|

    def margins(self, critical: float) -> Floats:
        """A group that lacks its rare events looks free of noise, hence the floor and the outliers.

        A score interval for a count (Wilson's) adds a quarter of z squared to its variance.
        """
        own = stdtrit(self.df, ndtr(critical)) ** 2 * self.variance
        return np.sqrt(np.maximum(own, critical**2 * self.floor) + critical**4 / 4 * self.outlier)


def furthest_groups(
    test: HomogeneityTest, contrasts: list[Contrast], outliers: Sequence[float], alpha: float
) -> list[tuple[End, End]]:
    """For each contrast, the lowest and the highest. Empty if no column defines a large group.

    `outliers` has what one more rare value in each arm would add to each overall variance.
    """
    centre, columns = _sums(test, contrasts)
    masks = [
        large_groups(own.counts, c.ordered) for own, c in zip(columns, test.columns, strict=True)
    ]
    if not (used := [at for at, own in enumerate(masks) if len(own)]):
        return []
    # Normal weights: the signs of a few clusters have too light a tail to place it.
    weights = bootstrap_rng().standard_normal((columns[0].by_unit.shape[2], REPLICATES), "f4")
    found = [
        {at: _measure(columns[at], masks[at], centre, n, own, outliers[n], weights) for at in used}
        for n, own in enumerate(contrasts)
    ]
    largest = np.max([groups.largest for own in found for groups in own.values()], axis=0)
    critical = float(np.quantile(largest, 1 - alpha))
    return [_ends(own, critical) for own in found]


def large_groups(counts: Floats, ordered: bool) -> Mask:
    """As (groups, bins). The last bin holds the missing values."""
    least = LEAST_SHARE * counts.sum()
    groups = _ranges(counts, least) if ordered else _sets(counts)
    sizes = groups @ counts
    return groups[(sizes >= least) & (groups != (counts > 0)).any(axis=1)]


def _ranges(counts: Floats, least: float) -> Mask:
    """One that falls into two large ranges has an effect between theirs, and needs no interval."""
    filled = np.flatnonzero(counts[:-1] > 0)
    below = np.append(0, counts[filled].cumsum())
    first, last = np.triu_indices(len(filled))
    middle = np.minimum(np.searchsorted(below, below[first] + least), len(filled))
    is_needed = below[last + 1] - below[middle] < least
    bins = np.arange(len(counts))
    ranges = (filled[first, None] <= bins) & (bins <= filled[last, None]) & (counts > 0)
    ranges, missing = ranges[is_needed], bins == bins[-1]
    return np.vstack([ranges, ranges | missing, missing]) if counts[-1] > 0 else ranges


def _sets(counts: Floats) -> Mask:
    """The rarer of many categories count as one: some set of a hundred would be extreme by luck."""
    rank = np.argsort(np.argsort(-counts, kind="stable"))
    merged = np.minimum(rank, ALL_SUBSETS_UP_TO - 1)
    sets = all_subsets(np.bincount(merged, counts) > 0)[:, merged]
    return np.vstack([sets, ~sets]) & (counts > 0)


def _sums(test: HomogeneityTest, contrasts: list[Contrast]) -> tuple[Centre, Sequence[BinSums]]:
    """The test's own, unless it is on another scale or has taken out small blocks' levels.

    That draws a group's effect towards that of its neighbours outside it: in a pair, by half.
    """
    searched, scores = test.searched, test.searched.sample.scores
    if scores.blocking is not None and np.median(scores.blocking["draws"]) < LARGE_BLOCK:
        sample = replace(searched.sample, scores=replace(scores, blocking=None))
        searched = searched._replace(sample=sample)
    elif all(
        type(own) is type(its) and own.link is its.link
        for own, its in zip(contrasts, test.contrasts, strict=False)
    ):
        return test.root.centred.raw, test.root.bins
    return Leaves(searched, contrasts, None).bins_of_all_rows()


def _measure(
    column: BinSums, bins: Mask, centre: Centre, at: int, contrast: Contrast,
    outlier: float, weights: Floats,
) -> _Groups:  # fmt: skip
    by_bin, inside = column.by_unit[at] / centre.size, bins + 0.0
    share, of_rows = (inside @ each / each.sum() for each in (column.sizes[at], column.counts))
    by_unit = inside @ by_bin
    totals, units = by_unit.sum(axis=1), np.maximum(np.count_nonzero(by_unit, axis=1), 2)
    squares = np.square((by_unit - (totals / units)[:, None]) * (by_unit != 0))
    spread = squares.sum(axis=1)
    # Satterthwaite's: where a few units hold most of a variance, it is itself uncertain.
    effective = 1 / (np.square(squares / (spread[:, None] + 1e-300)).sum(axis=1) + 1e-300)
    # Rows that are alike within a unit can cancel, as in a pair.
    overall = min(column.squares[at] / centre.size**2, np.square(by_bin.sum(axis=0)).sum())
    return _Groups(
        bins=bins,
        share=share,
        estimate=contrast.value(centre.means) + totals / share,
        variance=spread * units / (units - 1) / share**2,
        df=np.minimum(NORMAL_KURTOSIS * effective, units - 1),
        floor=overall / np.maximum(share, of_rows),
        outlier=outlier / of_rows**2,
        largest=_largest_z(inside, by_bin, weights),
    )


def _largest_z(inside: Floats, by_bin: Floats, weights: Floats) -> Floats:
    is_filled = by_bin.any(axis=0)
    centred = (by_bin - by_bin.sum(axis=1, keepdims=True) / max(is_filled.sum(), 1)) * is_filled
    centred /= np.abs(centred).max() + 1e-300  # to within the range of float32
    norms = np.sqrt(np.maximum((inside @ (centred @ centred.T) * inside).sum(axis=1), 1e-12))
    z = (inside / norms[:, None]).astype("f4") @ (centred.astype("f4") @ weights)
    return np.abs(z).max(axis=0)


def _ends(columns: dict[int, _Groups], critical: float) -> tuple[End, End]:
    ends: tuple[list[End], list[End]] = [], []
    for column, own in columns.items():
        margins = own.margins(critical)
        for sign, found in zip((-1, 1), ends, strict=True):
            at = (sign * own.estimate + margins).argmax()
            figures = map(float, (own.share[at], own.estimate[at], margins[at]))
            found.append(End(column, own.bins[at], *figures))
    return (
        min(ends[0], key=lambda each: each.estimate - each.margin),
        max(ends[1], key=lambda each: each.estimate + each.margin),
    )
