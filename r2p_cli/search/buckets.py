"""Hash a large table's rows, or its clusters, into buckets: the multiplier bootstrap's units."""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.binning import MAX_BINS, count_edges_below, find_edges
from r2p_cli.inference.scores import Scores
from r2p_cli.search.grid import Codes
from r2p_cli.search.in_memory import baseline
from r2p_cli.search.rows import Batch
from r2p_cli.study.passes.sampling import uniform

# A variance from so many is right to 6%, which costs a z of 4 under 1%. Their sums fit a cache.
BUCKETS = 512
# Seeds are never negative, so these hashes are independent of the one that draws the sample.
_OF_BUCKETS, _OF_SIGNS = -2, -3
# A counted row is cut into pieces. Signs on so many are as good as normal, even for one row alone.
MOST_PIECES, PIECES_IN_ALL = 256, 4_000_000


@dataclass(frozen=True)
class Bucketing:
    risk_edges: Floats  # of the sample's predicted baselines
    pieces: int  # at most, of a row that stands for several units
    guides_cuts: bool

    @classmethod
    def of(cls, sample: Scores, table_rows: int, guides_cuts: bool) -> "Bucketing":
        pieces = int(np.clip(PIECES_IN_ALL // max(table_rows, 1), 2, MOST_PIECES))
        return cls(find_edges(baseline(sample), MAX_BINS), pieces, guides_cuts)

    def batch(
        self, codes: Codes, scores: Scores, effects: Floats, keys: Ints, block: Ints | None = None
    ) -> Batch:
        """`keys` tell the rows apart, whatever batch or machine they are on."""
        block = None if block is None else _bucket(block)
        if scores.count is not None and scores.cluster is None:
            rows, unit, count = self._pieces(scores.count, keys)
            codes, scores = codes.take(rows), replace(scores.take(rows), count=count)
            effects, block = effects[rows], None if block is None else block[rows]
        else:
            unit = _bucket(keys if scores.cluster is None else scores.cluster)
        risk = (
            count_edges_below(self.risk_edges, baseline(scores)) if len(self.risk_edges) else None
        )
        return Batch(codes, scores, unit, risk, effects if self.guides_cuts else None, block=block)

    def _pieces(self, count: Floats, keys: Ints) -> tuple[Ints, Ints, Floats]:
        """Each piece's row, bucket and count, with the sums that its units would give if hashed.

        A few units get a piece each. Many are spread evenly over all buckets, and pieces that add
        or take away some supply the variance: their squared counts add up to the row's count.
        """
        pieces = np.minimum(count, self.pieces).astype(np.intp)
        rows = np.repeat(np.arange(len(count)), pieces)
        own = keys[rows] * MOST_PIECES + np.arange(len(rows)) - (pieces.cumsum() - pieces)[rows]
        is_many = count > pieces
        signs = np.where(is_many[rows] & (uniform(own, _OF_SIGNS) < 0.5), -1, 1)
        amounts, many = signs * np.sqrt(count / pieces)[rows], np.flatnonzero(is_many)
        spread = (count - np.bincount(rows, amounts, len(count)))[many]
        units = np.append(_bucket(own), np.full(len(many), BUCKETS, np.int16))
        return np.append(rows, many), units, np.append(amounts, spread)


def _bucket(keys: Ints) -> Ints:
    return (uniform(keys, _OF_BUCKETS) * BUCKETS).astype(np.int16)
