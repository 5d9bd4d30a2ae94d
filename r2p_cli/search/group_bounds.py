"""Bounds on the effect that hold at once in all large groups that one column defines.

A group is a range of a column's bins, or a set of its categories. Each gets an ordinary interval
from the homogeneity test's sums by bin and unit, and the bounds are the lowest and the highest of
their ends. That needs no allowance for their number: the lower bound can fail only if the interval
of the one group with the least true effect does (Berger's intersection-union principle, 1982).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from r2p_cli.arrays import Floats, Mask
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.scores import Centre, Scores
from r2p_cli.inference.within_blocks import LARGE_BLOCK
from r2p_cli.search.cuts import ALL_SUBSETS_UP_TO, all_subsets
from r2p_cli.search.effect_test import HomogeneityTest
from r2p_cli.search.leaves import BinSums, Leaves

# Of the rows: a fifth, less a little. Three bins of 16 then count, or the least would be a quarter.
LEAST_SHARE = 0.18
NORMAL_KURTOSIS = 3


class End(NamedTuple):
    """The group whose interval reaches furthest in one direction."""

    column: int
    bins: Mask
    share: float
    estimate: float
    bound: float


class _Intervals(NamedTuple):
    """Of one column's groups."""

    share: Floats  # of the rows, whatever they weigh
    departure: Floats  # from the effect in all rows
    margin: Floats


def furthest_groups(
    test: HomogeneityTest, contrasts: list[Contrast], outliers: Sequence[float], alpha: float,
    scores: Scores | None = None,
) -> list[tuple[End, End]]:  # fmt: skip
    """For each contrast, the lowest and the highest. Empty if no column defines a large group.

    `outliers` has what one more rare value in each arm would add to each overall variance.
    `scores` are those of the rows in memory, where the test read others.
    """
    centre, columns, kept = _sums(test, contrasts, scores)
    ends: list[list[End]] = [[] for _ in contrasts]
    for column, (sums, binned) in enumerate(zip(columns, test.columns, strict=True)):
        groups = large_groups(sums.counts, binned.ordered)
        # One that holds none of the estimand's population has no effect to bound.
        groups = groups[np.all([groups @ sizes > 0 for sizes in sums.sizes], axis=0)]
        for at, contrast in enumerate(contrasts if len(groups) else ()):
            own = _intervals(sums, groups, at, centre, outliers[at], alpha / len(contrasts))
            estimate = contrast.value(centre.means) + own.departure / kept
            for sign in (-1, 1):
                far = (sign * (bound := estimate + sign * own.margin)).argmax()
                figures = map(float, (own.share[far], estimate[far], bound[far]))
                ends[at].append(End(column, groups[far], *figures))
    ranked = (sorted(own, key=lambda each: each.bound) for own in ends if own)
    return [(own[0], own[-1]) for own in ranked]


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


def _sums(
    test: HomogeneityTest, contrasts: list[Contrast], given: Scores | None
) -> tuple[Centre, list[BinSums], float]:
    """The test's own, unless it is on another scale or has taken out small blocks' levels.

    That draws a group's effect towards that of its neighbours outside it: in a pair, by half. Last
    comes the share of a group's departure that the sums keep.
    """
    searched, scores = test.searched, test.searched.sample.scores if given is None else given
    draws = np.inf if scores.blocking is None else float(np.median(scores.blocking["draws"]))
    is_same = given is None and all(
        type(own) is type(its) and own.link is its.link
        for own, its in zip(contrasts, test.contrasts, strict=False)
    )
    if draws < LARGE_BLOCK:
        scores, draws, is_same = replace(scores, blocking=None), np.inf, False
    if is_same:
        return test.root.centred.raw, test.root.bins, 1 - 1 / draws
    searched = searched._replace(sample=replace(searched.sample, scores=scores))
    return *Leaves(searched, contrasts, None).bins_of_all_rows(), 1 - 1 / draws


def _intervals(
    sums: BinSums, groups: Mask, contrast: int, centre: Centre, outlier: float, alpha: float
) -> _Intervals:
    """A group that lacks its rare events looks free of noise, hence the floor and the outlier."""
    by_bin, inside = sums.by_unit[contrast] / centre.size, groups + 0.0
    share, of_rows = (inside @ each / each.sum() for each in (sums.sizes[contrast], sums.counts))
    by_unit = inside @ by_bin
    totals, units = by_unit.sum(axis=1), np.maximum(np.count_nonzero(by_unit, axis=1), 2)
    squares = np.square((by_unit - (totals / units)[:, None]) * (by_unit != 0))
    spread = squares.sum(axis=1)
    # Satterthwaite's: where a few units hold most of a variance, it is itself uncertain.
    effective = 1 / (np.square(squares / (spread[:, None] + 1e-300)).sum(axis=1) + 1e-300)
    df = np.minimum(NORMAL_KURTOSIS * effective, units - 1)
    own = stdtrit(df, alpha / 2) ** 2 * spread * units / (units - 1) / share**2
    # If all rows were alike. What they share within a unit can cancel, as in a pair.
    overall = min(sums.squares[contrast] / centre.size**2, np.square(by_bin.sum(axis=0)).sum())
    z_squared, floor = ndtri(alpha / 2) ** 2, overall / np.maximum(share, of_rows)
    margin = np.sqrt(np.maximum(own, z_squared * floor) + z_squared * outlier / of_rows**2)
    return _Intervals(of_rows, totals / share, margin)
