"""A large table's covariates as one byte each, in bins that come from its sample.

Every cut falls on an edge of those bins, so the codes place each row just as its rule does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.binning import MAX_BINS, Bins, count_edges_below, find_edges, roundest
from r2p_cli.estimators.base import Features
from r2p_cli.model.records import Column
from r2p_cli.search.bootstrap import BinnedColumn
from r2p_cli.search.cuts import Cut
from r2p_cli.search.rows import COARSE_BINS, Chosen, pick, tail_shares
from r2p_cli.search.splitter import Split
from r2p_cli.search.tree import Node
from r2p_cli.tables.values import float32


@dataclass(frozen=True)
class GridAxis:
    """One column's bins: 0 to `count` - 1, and `count` where the value is missing."""

    count: int
    edges: Floats | None = None  # None for categories
    is_whole: bool = False  # days, microseconds, or the numbers of bands
    limits: Floats | None = None  # the edges, as a rule applies them

    @classmethod
    def of(cls, values: Floats, levels: int, column: Column) -> "GridAxis":
        if levels:
            return cls(levels)
        if column.kind != "number":
            edges = np.unique(np.ceil(find_edges(values, MAX_BINS)))
            return cls(len(edges) + 1, edges, True, edges)
        edges = np.unique(find_edges(values, MAX_BINS, _between))
        return cls(len(edges) + 1, edges, False, np.array([_limit(e) for e in edges.tolist()]))

    def code(self, values: Floats) -> Ints:
        missing = np.isnan(values)
        if self.limits is None:
            return np.where(missing, self.count, values).astype(np.uint8)
        codes = count_edges_below(self.limits, values)
        codes[missing] = self.count
        return codes

    def sides(self, split: Split) -> Mask:
        """Which bins go left."""
        if self.edges is None:
            return split.sends_left(np.append(np.arange(self.count), np.nan))
        return np.append(np.append(self.edges, np.inf) <= split.above, split.missing_left)

    def between(self, column: int, missing_left: bool, last_left: int, first_right: int) -> Split:
        assert self.edges is not None
        ends = np.append(self.edges, np.inf)
        low, above = float(ends[last_left]), float(ends[first_right - 1])
        below = low - 1 if self.is_whole else float(np.nextafter(low, -np.inf))
        return Split(column, missing_left, below, above)

    def snapped(self, split: Split) -> Split:
        """A split that was chosen on the values, moved to the nearest edge."""
        if self.edges is None or not split.has_threshold:
            return split
        if not len(self.edges):
            return replace(split, above=np.inf)
        at = int(np.abs(self.edges - (split.below / 2 + split.above / 2)).argmin())
        return self.between(split.column, split.missing_left, at, at + 1)


def _between(distinct: Floats) -> Floats:
    meant = np.array([float32.meant(value) for value in distinct.tolist()])
    return roundest(meant[:-1], meant[1:])


def _limit(edge: float) -> float:
    """A rule takes a widened Float32 for the decimal that it stands for."""
    stray = float32.across(edge)
    return edge if stray is None else stray if stray < edge else float(np.nextafter(stray, np.inf))


class Grid:
    def __init__(self, sample: Features, columns: Sequence[Column]) -> None:
        """Of the sample's first columns."""
        self.axes = list(map(GridAxis.of, sample.values.T, sample.search_levels, columns))
        self.coarse: list[Ints] = []  # for each fine bin

    def settle(self, sample: "Codes") -> list[BinnedColumn]:
        """Join the fine bins into those of the test, which hold equal shares of the sample."""
        coded = []
        for axis, codes in zip(self.axes, sample.codes, strict=True):
            counts, joined = np.bincount(codes, minlength=axis.count + 1), np.arange(axis.count)
            if axis.edges is not None and axis.count > COARSE_BINS:
                ranks = (counts.cumsum() - counts / 2)[:-1] / (counts[:-1].sum() + 1)
                tails = (ranks > tail_shares(COARSE_BINS, len(codes))[:, None]).sum(axis=0)
                places = (ranks * COARSE_BINS).astype(int) + tails
                joined = np.unique(places, return_inverse=True)[1]
            self.coarse.append(np.append(joined, joined[-1] + 1).astype(np.uint8))
            coded.append(
                BinnedColumn.of(np.bincount(self.coarse[-1], counts), axis.edges is not None)
            )
        return coded

    def code(self, features: Features) -> "Codes":
        codes = np.empty((len(self.axes), len(features)), np.uint8)
        for at, axis in enumerate(self.axes):
            codes[at], cells = axis.code(features.values[:, at]), features.frame.to_series(at)
            gaps = np.count_nonzero(codes[at] == axis.count) if cells.dtype.is_float() else 0
            if gaps > cells.null_count():  # the features take an infinity for a gap; rules do not
                codes[at] = axis.code(cells.to_numpy())
        return Codes(self, codes)


@dataclass(frozen=True)
class Codes:
    grid: Grid
    codes: Ints  # (columns, rows)

    def take(self, rows: Ints) -> "Codes":
        return Codes(self.grid, self.codes.take(rows, axis=1))

    def coarse(self, column: int, rows: Chosen) -> Ints:
        return self.grid.coarse[column].take(pick(self.codes[column], rows))

    def fine(self, column: int, rows: Chosen) -> Bins:
        axis = self.grid.axes[column]
        return Bins(pick(self.codes[column], rows), axis.count, axis.edges is not None)

    def goes_left(self, split: Split) -> Mask:
        return self.grid.axes[split.column].sides(split).take(self.codes[split.column])

    def split(self, column: int, rows: Chosen, cut: Cut) -> Split:
        if not cut.ordered:
            return Split.of_categories(column, cut)
        left, right = (
            np.flatnonzero((cut.filled & s)[:-1]) for s in (cut.goes_left, ~cut.goes_left)
        )
        axis = self.grid.axes[column]
        first_right = right[0] if len(right) else axis.count
        return axis.between(column, bool(cut.goes_left[-1]), left[-1], first_right)

    def ends(self, column: int, rows: Chosen, first: int, last: int) -> tuple[float, float]:
        """The outermost bins have no end."""
        edges = self.grid.axes[column].edges
        assert edges is not None
        ends = np.concatenate([[-np.inf], edges, [np.inf]])
        return float(ends[first]), float(np.nextafter(ends[last + 1], -np.inf))

    def leaves(self, tree: Node) -> Ints:
        """The number of each row's leaf."""
        if tree.split is None:
            return np.zeros(self.codes.shape[1], np.int16)
        left, right = map(self.leaves, tree.children)
        return np.where(self.goes_left(tree.split), left, right + len(tree.children[0].leaves()))
