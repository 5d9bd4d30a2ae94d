"""The rows that search, batch by batch. The test and the grower see only sums over them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from r2p_cli.adding import T
from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.binning import Bins
from r2p_cli.inference.scores import Scores
from r2p_cli.parallel import meanwhile
from r2p_cli.search.bootstrap import FEWEST_ROWS, BinnedColumn, Multipliers
from r2p_cli.search.cuts import Cut
from r2p_cli.search.splitter import Split

COARSE_BINS = 32  # a step between two of their edges keeps over 95% of its z squared
# Of the outermost bins, which would dilute a small segment at a column's end.
TAIL_PARTS = np.array([1 / 3, 1 / 8])

# The way from the root to a node: each split, and whether it is left there.
Path = tuple[tuple[Split, bool], ...]
Chosen = Ints | None  # some of a batch's rows, or None for all


class BatchCovariates(Protocol):
    """Of one batch."""

    def coarse(self, column: int, rows: Chosen) -> Ints:
        """The few bins that the test uses."""

    def fine(self, column: int, rows: Chosen) -> Bins:
        """The many that a cut may fall between."""

    def goes_left(self, split: Split) -> Mask: ...

    def split(self, column: int, rows: Chosen, cut: Cut) -> Split:
        """A cut of the fine bins, in the column's own values."""

    def ends(self, column: int, rows: Chosen, first: int, last: int) -> tuple[float, float]:
        """The lowest value of one fine bin, and the highest of another."""


@dataclass(frozen=True)
class Batch:
    covariates: BatchCovariates
    scores: Scores
    # The bootstrap's unit. One past the last marks a row that is spread evenly over all of them.
    unit: Ints
    risk: Floats | Ints | None  # grows with the rank of the predicted baseline
    effects: Floats | None = None  # the estimator's outcomes by arm, if they may place a cut
    kept: Mask | None = None  # where not all of the rows search
    block: Ints | None = None  # the unit along a trait of whole blocks

    def inside(self, path: Path) -> Chosen:
        inside = self.kept
        for split, is_left in path:
            side = self.covariates.goes_left(split) == is_left
            inside = side if inside is None else inside & side
        return None if inside is None else np.flatnonzero(inside)

    def units(self, rows: Chosen, by_block: bool) -> Ints:
        return pick(self.block if by_block else self.unit, rows)

    def of_units(self, units: Mask) -> "Batch":
        kept = np.append(units, True)[self.unit]
        scores = self.scores
        if scores.count is not None:
            share = np.where(self.unit == len(units), units.mean(), 1)
            scores = replace(scores, count=scores.count * share)
        return replace(self, scores=scores, kept=kept if self.kept is None else kept & self.kept)


class Passes(Protocol):
    def __call__(self, work: Callable[[Batch], T], /) -> T:
        """The sum of `work` on each batch. It may be sent to workers."""


class SearchRows(NamedTuple):
    sample: Batch  # the rows in memory, which set the scales
    columns: list[BinnedColumn]
    multipliers: Multipliers
    others: Passes | None = None  # the rest of a large table
    threads: int = 1

    def map_reduce(self, work: Callable[[Batch], T]) -> T:
        if self.others is None:
            return work(self.sample)
        own, others = meanwhile(
            partial(work, self.sample), partial(self.others, work), self.threads
        )
        return own + others

    def of_units(self, units: Mask) -> "SearchRows":
        """Only the rows of these units."""
        others = self.others

        def passes(work: Callable[[Batch], T]) -> T:
            assert others
            return others(lambda batch: work(batch.of_units(units)))

        return self._replace(sample=self.sample.of_units(units), others=others and passes)


def tail_shares(bins: int, rows: int) -> Floats:
    """The quantiles at which the test's outermost bins are cut again."""
    shares = TAIL_PARTS[TAIL_PARTS * rows / bins >= 1.5 * FEWEST_ROWS] / bins
    return np.concatenate([shares, 1 - shares])


def pick(values: Any, rows: Chosen) -> Any:
    return values if rows is None else values.take(rows, axis=0)
