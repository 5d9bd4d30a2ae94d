"""A table that fits in memory, as one batch. Its cuts may fall between any two values."""

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.binning import Bins, bin_column
from r2p_cli.inference.scores import Scores
from r2p_cli.parallel import in_threads
from r2p_cli.search.block_traits import with_block_traits
from r2p_cli.search.bootstrap import BinnedColumn, Multipliers
from r2p_cli.search.cuts import Cut
from r2p_cli.search.rows import COARSE_BINS, Batch, Chosen, SearchRows, pick, tail_shares
from r2p_cli.search.splitter import NodeBins, Split

# More are summed into this many, which are independent too. Their signs take 16 MB.
MOST_UNITS = 2_000


class Values:
    def __init__(self, values: Floats, levels: tuple[int, ...], threads: int = 1) -> None:
        def code(column: Floats, count: int) -> Bins:
            most = COARSE_BINS // (2 if len(values) < 2_000 else 1)
            return bin_column(column, count, most, tail_shares(most, len(values)))

        self.values, self.threads, self._fine = values, threads, NodeBins(values, levels)
        self._coarse = in_threads(code, values.T, levels, threads=threads, size=len(values))

    def coarse(self, column: int, rows: Chosen) -> Ints:
        return pick(self._coarse[column].codes, rows)

    def fine(self, column: int, rows: Chosen) -> Bins:
        return self._fine.of(column, rows)

    def goes_left(self, split: Split) -> Mask:
        return split.sends_left(self.values[:, split.column])

    def split(self, column: int, rows: Chosen, cut: Cut) -> Split:
        left = cut.goes_left.take(self.fine(column, rows).codes)
        return Split.among(column, cut, pick(self.values[:, column], rows), left)

    def ends(self, column: int, rows: Chosen, first: int, last: int) -> tuple[float, float]:
        codes, values = self.fine(column, rows).codes, pick(self.values[:, column], rows)
        return float(values[codes == first].min()), float(values[codes == last].max())

    def searched(self, scores: Scores, rng: np.random.Generator) -> SearchRows:
        unit = _units(len(scores), scores.cluster, rng)
        columns = [
            BinnedColumn.of(np.bincount(b.codes, None, b.count + 1), b.ordered)
            for b in self._coarse
        ]
        multipliers = Multipliers(int(unit.max()) + 1, rng)
        batch = Batch(self, scores, unit, risk_ranks(scores))
        return with_block_traits(SearchRows(batch, columns, multipliers, threads=self.threads))


def baseline(scores: Scores) -> Floats:
    return sum(scores.predicted[:, : scores.arms].T, np.zeros(len(scores))) / scores.arms


def risk_ranks(scores: Scores) -> Floats | None:
    _, place, ties = np.unique(baseline(scores), return_inverse=True, return_counts=True)
    return (ties.cumsum() - ties / 2)[place] / len(place) - 0.5 if len(ties) > 1 else None


def _units(rows: int, cluster: Ints | None, rng: np.random.Generator) -> Ints:
    unit = np.arange(rows) if cluster is None else np.unique(cluster, return_inverse=True)[1]
    if unit.max() >= MOST_UNITS:  # at random: dealt in turn, a sorted file would even out
        unit = rng.permutation(unit.max() + 1)[unit] % MOST_UNITS
    return unit
