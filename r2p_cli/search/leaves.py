"""From the sums over a leaf's rows to the evidence along each of its columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.scores import Centre
from r2p_cli.search import bootstrap
from r2p_cli.search.bootstrap import ColumnEvidence, ColumnSums
from r2p_cli.search.histograms import ByUnit, LeafSums
from r2p_cli.search.influence import Centred, centred
from r2p_cli.search.rows import Path, SearchRows

MOST_SUMS = 2_500_000  # in one pass, or 40 MB: a wide table's columns take their turns
# Where the covariates give the outcome exactly, all that varies in the scores is the estimator's
# error. It was learnt from the same arms, so the bootstrap understates it. Scores whose norm
# is under this share of the outcome's SD count as constant. In simulations such error misled up to
# 0.02, and a real effect is lost only if its SD in 1,000 rows is under 0.3% of the outcome's.
RESOLUTION = 0.1
KEPT_UNITS = 512  # as many as a large table's buckets, so that a wide table's sums stay small


class BinSums(NamedTuple):
    """Of all rows, by the bins of one column, without winsorizing."""

    by_unit: Floats  # (contrasts, bins, units): the influences
    counts: Floats
    sizes: Floats  # (contrasts, bins)
    squares: Floats  # (contrasts,): of the rows' own influences


@dataclass(frozen=True)
class Leaf:
    """The lists and arrays have an entry for each contrast of the arms."""

    centred: Centred
    evidence: list[ColumnEvidence]
    effects: Floats
    mean_squares: Floats  # of the rows' influences; 0 where they count as constant
    counts: list[Floats]  # for each column, by bin
    totals: list[Floats]  # likewise, as (contrasts, bins)
    bins: list[BinSums]  # for each column, at the root alone

    @property
    def rows(self) -> float:
        return self.centred.raw.rows

    @property
    def prior(self) -> Floats:
        """A large effect is likelier to vary than none is (Cox 1984)."""
        return np.sqrt(self.effects**2 * self.rows + 9 * self.mean_squares) + 1e-300

    @cached_property
    def by_column(self) -> Floats:
        """The log evidence along each column, as (1, columns, draws)."""
        return bootstrap.mixture(np.array([each.log_factor for each in self.evidence]))[None]

    def level(self, contrast: int) -> float:
        """The effect, on the scale of the rows' influences."""
        return float(self.effects[contrast] * self.centred.raw.size / self.rows)

    def by_bin(self, contrast: int, column: int) -> tuple[Floats, Floats]:
        return self.counts[column], self.totals[column][contrast]


class Leaves:
    def __init__(
        self, searched: SearchRows, contrasts: list[Contrast], limit: float | None
    ) -> None:
        self.searched, self.contrasts, self.limit = searched, contrasts, limit
        self.multipliers, scores = searched.multipliers, searched.sample.scores
        outcome = scores.predicted[np.arange(len(scores)), scores.arm] + scores.residual[:, 0]
        self.resolution = RESOLUTION * outcome.std() * scores.sizes.mean()

    def of(self, paths: Sequence[Path]) -> list[Leaf]:
        leaves, parts = centred(self.searched, paths, self.limit), []
        for run, sums in self._sums(leaves):
            if paths == [()]:
                filled = int(np.count_nonzero(sums[0].rows_by_unit))
                self.multipliers = self.multipliers.of_filled(filled)
            parts.append([self._leaf(*own, run) for own in zip(leaves, sums, strict=True)])
        return [_joined(own) for own in zip(*parts, strict=True)]

    def bins_of_all_rows(self) -> tuple[Centre, list[BinSums]]:
        """As the root has them, without the work of its evidence."""
        (root,) = centred(self.searched, [()], self.limit)
        return root.raw, [b for run, (own,) in self._sums([root]) for b in self._bins(own, run)]

    def _bins(self, sums: LeafSums, run: range) -> list[BinSums]:
        raw = sums.by_unit.imag
        kept = raw[..., :KEPT_UNITS].copy()
        for start in range(KEPT_UNITS, raw.shape[2], KEPT_UNITS):
            kept[..., : raw.shape[2] - start] += raw[..., start : start + KEPT_UNITS]
        ends = np.cumsum([0, *(self.searched.columns[at].levels + 1 for at in run)])
        return [
            BinSums(kept[:, own], sums.counts[own], sums.sizes[:, own], sums.squares[:, 1])
            for own in map(slice, ends[:-1], ends[1:])
        ]

    def _sums(self, leaves: list[Centred]) -> Iterator[tuple[range, list[LeafSums]]]:
        searched = self.searched
        threads = (
            1 if searched.others else searched.threads
        )  # a large table's batches take one each
        for run in self._runs(len(leaves)):
            ends = np.cumsum([searched.columns[at].levels + 1 for at in run])
            work = ByUnit(
                leaves=leaves,
                contrasts=self.contrasts,
                first=run.start,
                ends=ends,
                units=self.multipliers.units,
                threads=threads,
                by_block=[searched.columns[at].blocks > 0 for at in run],
            )
            yield run, searched.map_reduce(work)

    def _runs(self, leaves: int) -> Iterator[range]:
        columns = self.searched.columns
        widest = max(column.levels + 1 for column in columns)
        each = leaves * len(self.contrasts) * widest * self.multipliers.units
        step = max(MOST_SUMS // each // bootstrap.COLUMNS_AT_ONCE, 1) * bootstrap.COLUMNS_AT_ONCE
        return (range(at, min(at + step, len(columns))) for at in range(0, len(columns), step))

    def _leaf(self, leaf: Centred, sums: LeafSums, run: range) -> Leaf:
        columns, means = self.searched.columns[run.start : run.stop], leaf.raw.means
        ends = np.cumsum([column.levels + 1 for column in columns[:-1]], dtype=int)
        per_outcome = [
            np.abs(c.gradient(means)[: len(leaf.raw.weight)]).max() for c in self.contrasts
        ]
        varies = np.sqrt(sums.squares[:, 1]) >= self.resolution * np.array(per_outcome)
        mean_squares, evidence = varies * sums.squares[:, 0] / leaf.raw.rows, []
        bins = [] if leaf.path else self._bins(sums, run)
        sums.by_unit[~varies] = 0
        for by_unit, sizes, mean_square in zip(sums.by_unit, sums.sizes, mean_squares, strict=True):
            arrays = (
                np.ascontiguousarray(x) for x in (by_unit.real, by_unit.imag, sums.counts, sizes)
            )
            own = list(map(ColumnSums, *(np.split(each, ends) for each in arrays)))
            evidence.append(
                bootstrap.column_evidence(
                    columns, own, mean_square, self.multipliers, self.searched.threads
                )
            )
        effects = [c.value(means) if c.is_defined(means) else 0.0 for c in self.contrasts]
        totals = np.split(sums.by_unit.real.sum(axis=2), ends, axis=1)
        counts = np.split(sums.counts, ends)
        return Leaf(
            centred=leaf,
            evidence=evidence,
            effects=np.array(effects),
            mean_squares=mean_squares,
            counts=counts,
            totals=totals,
            bins=bins,
        )


def _joined(parts: Sequence[Leaf]) -> Leaf:
    """One leaf, from its runs of columns."""
    first, by_contrast = parts[0], zip(*(part.evidence for part in parts), strict=True)
    return Leaf(
        centred=first.centred,
        evidence=[ColumnEvidence.joined(own) for own in by_contrast],
        effects=first.effects,
        mean_squares=first.mean_squares,
        counts=[own for part in parts for own in part.counts],
        totals=[own for part in parts for own in part.totals],
        bins=[own for part in parts for own in part.bins],
    )
