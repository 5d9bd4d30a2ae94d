"""What one batch adds to the sums that the test and the grower read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from r2p_cli.adding import Each, FieldByField
from r2p_cli.arrays import Floats, Ints
from r2p_cli.binning import Bins
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.parallel import in_threads
from r2p_cli.search.cuts import BinScores
from r2p_cli.search.influence import Centred, LeafRows
from r2p_cli.search.rows import Batch, pick

# Clusters are told apart by so many marks. Two may share one, which errs on the safe side.
MARKS = 64


@dataclass(frozen=True)
class LeafSums(FieldByField):
    """The columns' bins stand one after another."""

    by_unit: Any  # (contrasts, bins, units): the robust influences, and the raw as imaginary parts
    counts: Floats  # (bins,)
    sizes: Floats  # (contrasts, bins)
    squares: Floats  # (contrasts, 2): of the robust and the raw influences
    rows_by_unit: Floats


@dataclass(frozen=True)
class ByUnit:
    """The sums of some leaves by bin and unit, for a run of columns."""

    leaves: Sequence[Centred]
    contrasts: Sequence[Contrast]
    first: int
    ends: Ints  # of each column's bins
    units: int
    threads: int
    by_block: Sequence[bool]  # for each column

    def __call__(self, batch: Batch) -> Each[LeafSums]:
        return Each(self._sums(batch, leaf.read(batch, self.contrasts)) for leaf in self.leaves)

    def _sums(self, batch: Batch, leaf: LeafRows) -> LeafSums:
        width, starts = self.units + (leaf.count is not None), np.append(0, self.ends)
        by_unit = np.zeros((len(self.contrasts), starts[-1], width), complex)
        counts, sizes = np.zeros(starts[-1]), np.zeros(by_unit.shape[:2])
        # Adding complex numbers fills both histograms in the time of one.
        terms = [leaf.counted(_complex(each.robust, each.raw)) for each in leaf.influences]
        shares = [
            None if each.size is None else leaf.counted(each.size) for each in leaf.influences
        ]

        def fill(at: int) -> None:
            own, bins = slice(starts[at], starts[at + 1]), starts[at + 1] - starts[at]
            cells = batch.covariates.coarse(self.first + at, leaf.rows).astype(np.intp)
            sizes[:, own] = counts[own] = np.bincount(cells, leaf.count, bins)
            for line, share in zip(sizes, shares, strict=True):
                if share is not None:
                    line[own] = np.bincount(cells, share, bins)
            cells *= width
            cells += batch.units(leaf.rows, True) if self.by_block[at] else leaf.unit
            for sums, term in zip(by_unit, terms, strict=True):
                np.add.at(sums[own].reshape(-1), cells, term)

        in_threads(fill, range(len(self.ends)), threads=self.threads, size=len(leaf.arm))
        squares = [[leaf.product(x, x) for x in (e.robust, e.raw)] for e in leaf.influences]
        rows = np.bincount(leaf.unit, leaf.count, width) + 0.0
        by_unit, rows = _spread(by_unit, self.units), _spread(rows, self.units)
        return LeafSums(by_unit, counts, sizes, np.array(squares), rows)


def _complex(real: Floats, imaginary: Floats) -> Any:
    both = np.empty(len(real), complex)
    both.real, both.imag = real, imaginary
    return both


def _spread(sums: Any, units: int) -> Any:
    """A further unit, on the last axis, is shared out among the others."""
    return sums if sums.shape[-1] == units else sums[..., :units] + sums[..., units:] / units


@dataclass(frozen=True)
class Products(FieldByField):
    """Sums of the products of two signals: a constant, the risk, and some columns' ranks."""

    by_unit: Floats  # (contrasts, signals, signals, units), times the robust influences
    sized: Floats  # (contrasts, signals, signals)
    plain: Floats
    squares: Floats


def products(
    root: Centred, contrasts: Sequence[Contrast], ranks: dict[int, Floats], units: int,
    by_block: bool, batch: Batch,
) -> Products:  # fmt: skip
    """`ranks` has a number for each bin of each column."""
    leaf = root.read(batch, contrasts)
    unit = batch.units(leaf.rows, by_block)
    order = np.argsort(unit.astype(np.uint16), kind="stable")
    rows, signals = (
        order if leaf.rows is None else leaf.rows[order],
        np.ones((2 + len(ranks), len(order))),
    )
    signals[1] = 0 if batch.risk is None else batch.risk.take(rows)
    for line, (column, by_bin) in zip(signals[2:], ranks.items(), strict=True):
        by_bin.take(batch.covariates.coarse(column, rows), out=line, mode="wrap")

    def times(values: Floats | None, signals: Floats = signals) -> Floats:
        weights = leaf.counted(values)
        return signals if weights is None else signals * weights.take(order)

    starts = np.searchsorted(unit.take(order), np.arange(units + 2))
    by_unit = [_by_run(times(each.robust), signals, starts) for each in leaf.influences]
    plain, squared = times(None) @ signals.T, np.square(signals)
    sized = [plain if e.size is None else times(e.size) @ signals.T for e in leaf.influences]
    squares = times(None, squared) @ squared.T
    return Products(_spread(np.array(by_unit), units), np.array(sized), plain, squares)


def _by_run(first: Floats, second: Floats, starts: Ints) -> Floats:
    """The lines' products, summed over each run of rows."""
    sums = np.zeros((len(starts) - 1, len(first), len(second)))
    for at in np.flatnonzero(np.diff(starts)).tolist():
        run = slice(starts[at], starts[at + 1])
        np.matmul(first[:, run], second[:, run].T, out=sums[at])
    return np.moveaxis(sums, 0, -1)


@dataclass(frozen=True)
class CutSums(FieldByField):
    """By fine bin of one column in one leaf."""

    rows: Floats  # (bins, arms)
    marks: Floats | None  # (bins, arms, MARKS): the rows of each cluster
    scores: Floats
    scores_squared: Floats
    guide: Floats
    squares: Floats  # (3, bins): robust times robust, raw times raw, and robust times raw
    off_guide: float  # the sum of squares of the scores less the guide, over all bins

    def bins(self, ordered: bool, design_effect: float, level: float = 0.0) -> BinScores:
        """Without clusters, a design effect is only chance."""
        return BinScores(
            rows=self.rows,
            totals=self.scores,
            squares=self.scores_squared,
            ordered=ordered,
            marks=self.marks,
            design_effect=1.0 if self.marks is None else design_effect,
            level=level,
        )


@dataclass(frozen=True)
class ByBin:
    """What it takes to cut one leaf along one column."""

    leaf: Centred
    contrast: Contrast
    column: int
    line: Floats | None = None  # a trend, by coarse bin: it guides the cut, not the estimator
    partner: tuple[int, Floats] | None = None  # a column and its ranks, to multiply the scores by
    by_block: bool = False

    def sums(self, batch: Batch, leaf: LeafRows) -> CutSums:
        bins, (own,) = batch.covariates.fine(self.column, leaf.rows), leaf.influences
        codes, scores, guide = bins.codes.astype(np.intp), own.robust, self._guide(batch, leaf)
        if self.partner:
            column, ranks = self.partner
            scores = scores * ranks.take(batch.covariates.coarse(column, leaf.rows))

        def by_bin(values: Floats) -> Floats:
            return np.bincount(codes, leaf.counted(values), bins.count + 1) + 0.0

        pairs = (own.robust, own.robust), (own.raw, own.raw), (own.robust, own.raw)
        squares = np.array([by_bin(first * second) for first, second in pairs])
        is_grouped = self.by_block or batch.scores.cluster is not None
        cluster = batch.units(leaf.rows, self.by_block) if is_grouped else None
        rows, marks = _rows_and_marks(bins, leaf, batch.scores.arms, cluster)
        return CutSums(
            rows=rows,
            marks=marks,
            scores=by_bin(scores),
            scores_squared=by_bin(scores**2) if self.partner else squares[0],
            guide=by_bin(guide),
            squares=squares,
            off_guide=leaf.product(*[scores - guide] * 2),
        )

    def _guide(self, batch: Batch, leaf: LeafRows) -> Floats:
        if self.line is not None:
            return self.line.take(batch.covariates.coarse(self.column, leaf.rows))
        if batch.effects is None:
            return np.zeros(len(leaf.arm))
        return pick(batch.effects, leaf.rows) @ self.contrast.weights


def cut_sums(wanted: Sequence[ByBin], batch: Batch) -> Each[CutSums]:
    read: dict[tuple[int, int], LeafRows] = {}  # several columns are often tried on one leaf
    found: Each[CutSums] = Each()
    for each in wanted:
        if (key := (id(each.leaf), id(each.contrast))) not in read:
            read[key] = each.leaf.read(batch, [each.contrast])
        found.append(each.sums(batch, read[key]))
    return found


def _rows_and_marks(
    bins: Bins, leaf: LeafRows, arms: int, cluster: Ints | None
) -> tuple[Floats, Floats | None]:
    cells, shape = bins.codes.astype(np.intp) * arms + leaf.arm, (bins.count + 1, arms)
    if cluster is None:
        return np.bincount(cells, leaf.count, shape[0] * arms).reshape(shape) + 0.0, None
    marked = cells * MARKS + cluster % MARKS
    marks = np.bincount(marked, leaf.count, shape[0] * arms * MARKS).reshape(*shape, MARKS) + 0.0
    return marks.sum(axis=2), marks
