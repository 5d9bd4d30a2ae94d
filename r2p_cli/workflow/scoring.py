"""Give every row its scores, and add them up by subgroup."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from operator import add
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl

from r2p_cli.adding import T
from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Features, Predictor, Sample, contrast
from r2p_cli.inference import sums
from r2p_cli.inference.distribution import Distribution
from r2p_cli.inference.other_outcomes import OtherTotals, other_totals
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.kinds.base import Response
from r2p_cli.model.records import Column
from r2p_cli.model.rules import Rules
from r2p_cli.study.assignment.overlap import Overlap
from r2p_cli.study.assignment.propensities import PropensityModel
from r2p_cli.study.encoding import encode
from r2p_cli.study.groupings import Grouping
from r2p_cli.study.matching import UNMATCHED, match
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.passes.gathering import Rows, read_rows
from r2p_cli.study.passes.sampling import HashSample
from r2p_cli.study.study import Experiment
from r2p_cli.study.units import Coding
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table
from r2p_cli.workflow.decisions.other_models import OtherModels
from r2p_cli.workflow.decisions.ranking import Ranking, sum_by_tenth, sum_streamed
from r2p_cli.workflow.experiment import wanted_kinds


@dataclass(frozen=True)
class ScoredRows:
    frame: pl.DataFrame
    predicted: Floats  # as the kind learnt them
    outcome: Floats  # with no use of the covariates
    is_weighted: bool
    scores: Scores
    weighted: Scores  # without the model of the outcome
    plain: Scores  # without any use of the covariates, though within any blocks
    outside: Scores  # of the overlap, for the plain difference alone
    also: Floats | None = None  # as `OtherModels` gives it


class Streamed(NamedTuple):
    """A batch's units that are not in memory."""

    rows: ScoredRows
    searched: Mask  # which may not test the rules
    features: Features
    keys: Ints


class Placed(NamedTuple):
    rows: ScoredRows
    searched: Mask
    leaf: Ints
    by: list[Ints]  # each row's group in each column of --by

    @classmethod
    def of(cls, rows: ScoredRows, searched: Mask, rules: Rules, by: Sequence[Grouping]) -> "Placed":
        return cls(rows, searched, match(rows.frame, rules), [b.places(rows.frame) for b in by])


class Rest(Protocol):
    def __call__(self, work: Callable[[Placed], T], /) -> T:
        """The sum of `work` on each batch of the rows that are not in memory."""


def _added(first: Any, second: Any) -> Any:
    """Field by field, and item by item."""
    if isinstance(first, list):
        return list(map(_added, first, second))
    return None if first is None else add(first, second)


@dataclass(frozen=True)
class LeafTotals:
    searched: Sums
    tested: Sums
    outcomes: Floats  # by arm: the weighted total, and the weight
    residuals: list[Distribution]  # of the tested rows, by arm
    effects: Distribution  # their predictions

    def __add__(self, other: "LeafTotals") -> "LeafTotals":
        return LeafTotals(*map(_added, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Totals:
    leaves: list[LeafTotals]
    unmatched: Sums
    plain: Sums
    outside: Sums
    weighted: Sums | None  # where the rows' propensities differ
    by: list[list[Sums]]
    also: list[OtherTotals]
    ranked: list[list[Sums]] = field(default_factory=list)  # by treated arm and tenth of `effect`
    crossed: int = 0  # of those rows, how many were cross-fitted

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*map(_added, vars(self).values(), vars(other).values()))

    @property
    def overall(self) -> Sums:
        return sum((leaf.searched + leaf.tested for leaf in self.leaves), self.unmatched)


@dataclass(frozen=True)
class Scorer:
    """All that it takes to score a batch. It holds no rows, so it can be sent to a worker."""

    coding: Coding
    drawn: HashSample
    columns: list[Column]
    predictor: Predictor | None  # without it, effects are weighted differences in means
    propensity: PropensityModel | None
    overlap: Overlap | None
    response: Response
    plain_response: Response
    width: int  # of the predictions
    pools_clusters: bool  # in buckets, where they are so many that their sums would fill the memory
    searching: HashSample | None = None  # the rows that may not test the rules, if any
    also: OtherModels = OtherModels()

    @classmethod
    def of(cls, study: Experiment, predictor: Predictor | None, width: int) -> "Scorer":
        model = study.assignment.model if study.assignment and study.sample.is_weighted else None
        responses = study.response, study.plain_response
        return cls(
            study.coding,
            study.drawn,
            study.columns,
            predictor,
            model,
            study.overlap,
            *responses,
            width,
            not study.drawn.is_whole and study.cluster_count > sums.BUCKETS_FROM,
        )

    def predict(self, features: Features) -> Floats:
        if self.predictor is None or not len(features):
            return np.zeros((len(features), self.width))
        return self.predictor.predict(features)

    def in_memory(self, study: Experiment, predicted: Floats) -> ScoredRows:
        # Clusters go by their keys here, since they may go on in the rows that are streamed.
        sample = replace(study.sample, cluster=study.units.cluster)
        outside = study.outside or study.rows.take(np.arange(0))
        return self._scored(study.rows.frame, sample, predicted, study.plain_outcome, outside)

    def the_rest(self, batch: pl.DataFrame, start: int) -> Streamed:
        rows, searched = self._not_in_memory(read_rows(self.coding, batch, start))
        kept = self.overlap.keeps(rows) if self.overlap and len(rows) else np.ones(len(rows), bool)
        rows, outside = rows.take(kept), rows.take(~kept)
        sample = self._sample(rows, self.response)
        if self.propensity and len(rows):
            chances = self.propensity.bounded(self.propensity(rows.units, sample.features))
            sample = replace(sample, propensity=chances)
        plain = self.plain_response(rows.units, sample.features)
        scored = self._scored(rows.frame, sample, self.predict(sample.features), plain, outside)
        scored = replace(scored, also=self.also(rows.frame, sample.features, sample.arms))
        return Streamed(scored, searched[kept], sample.features, rows.units.line)

    def _not_in_memory(self, rows: Rows) -> tuple[Rows, Mask]:
        """With which of them searched. A row that stands for both sorts of unit becomes two."""
        units, drawn = rows.units, self.drawn.copies(rows.units)
        barred = self.searching.copies(units) if self.searching else drawn
        is_usable = ~np.isnan(units.values)
        if units.count is None:
            return rows.take(left := is_usable & (drawn == 0)), (barred > 0)[left]
        counts = np.array([barred - drawn, units.count - barred])
        sort, own = np.nonzero((counts > 0) & is_usable)
        rows = rows.take(own)
        return replace(rows, units=replace(rows.units, count=counts[sort, own] + 0.0)), sort == 0

    def _sample(self, rows: Rows, response: Response) -> Sample:
        units, features, arms = rows.units, encode(rows.frame, self.columns), self.coding.arms
        return Sample(
            features, response(units, features), units.arm, arms, np.ones((len(rows), arms)),
            units.arm, units.cluster, is_weighted=bool(self.propensity), size=units.size,
            count=units.count, others=units.others,
            by_cluster=bool(self.propensity and self.propensity.record.by_cluster),
        )  # fmt: skip

    def _scored(
        self, frame: pl.DataFrame, sample: Sample, predicted: Floats, plain: Floats, outside: Rows
    ) -> ScoredRows:
        def scores(rows: Sample, predicted: Floats | None = None, **changes: Any) -> Scores:
            if self.pools_clusters and rows.cluster is not None:
                changes["cluster"] = sums.in_buckets(rows.cluster)
            nothing = np.broadcast_to(0.0, (len(rows), self.width))
            own = nothing if predicted is None else predicted
            return self.coding.kind.scores(replace(rows, **changes), own)

        weighted, within_blocks = scores(sample), bool(self.coding.blocks)
        is_same = plain is sample.outcome and sample.is_weighted == within_blocks
        return ScoredRows(
            frame,
            predicted,
            plain,
            sample.is_weighted,
            scores(sample, predicted),
            weighted,
            weighted if is_same else scores(sample, outcome=plain, is_weighted=within_blocks),
            scores(self._sample(outside, self.plain_response), is_weighted=False),
        )


def scored_kinds(study: Experiment, scorer: Scorer, by: Sequence[Grouping]) -> ColumnKinds:
    return (
        {each.column: each.groups[0].kind for each in by} | wanted_kinds(study) | scorer.also.kinds
    )


def read_the_rest(
    table: Table, study: Experiment, scorer: Scorer, rules: Rules, by: Sequence[Grouping] = ()
) -> Rest | None:
    """Score the rows as they are read, where the rules are known already."""

    def rest(work: Callable[[Placed], T]) -> T:
        def of_batch(batch: pl.DataFrame, start: int) -> T:
            new = scorer.the_rest(batch, start)
            return work(Placed.of(new.rows, new.searched, rules, by))

        return map_reduce(table, scored_kinds(study, scorer, by), of_batch)

    return None if study.drawn.is_whole else rest


def total_scores(
    in_memory: ScoredRows,
    searched: Mask | None,
    rest: Rest | None,
    rules: Rules,
    by: Sequence[Grouping] = (),
    ranking: Ranking | None = None,
) -> Totals:
    """`searched` are the rows in memory that may not test the rules; None if no row is barred."""
    searched = np.zeros(len(in_memory.scores), bool) if searched is None else searched
    leaves, groups = len(rules), [len(each.groups) for each in by]
    totals = _totals(Placed.of(in_memory, searched, rules, by), leaves, groups)
    if ranking:
        ranked = sum_by_tenth(in_memory.scores, ranking.tenths)
        totals = replace(totals, ranked=ranked, crossed=ranking.crossed)
    if rest is None:
        return totals
    edges = ranking.edges if ranking else None

    def of_batch(placed: Placed) -> Totals:
        own = _totals(placed, leaves, groups, bounded=True)
        return replace(own, ranked=sum_streamed(placed.rows.scores, edges))

    return totals + rest(of_batch)


def _totals(placed: Placed, count: int, sizes: list[int], bounded: bool = False) -> Totals:
    """`count` is the number of leaves, and `sizes` the number of groups in each column of --by."""
    rows, searched, leaf, by = placed
    scores = rows.scores
    leaves = [_leaf(rows, leaf == number, searched, bounded) for number in range(count)]
    weighted = None if scores.weight is None else Sums.of(rows.weighted)
    # A trial's forest plot shows the arms as they were, unless they are not comparable so.
    compared = scores if rows.is_weighted else rows.weighted
    groups = [Sums.by_group(compared, *each) for each in zip(by, sizes, strict=True)]
    unmatched, plain = Sums.of(scores.take(leaf == UNMATCHED)), Sums.of(rows.plain)
    also = other_totals(scores, rows.also, leaf, searched, count)
    return Totals(leaves, unmatched, plain, Sums.of(rows.outside), weighted, groups, also)


def _leaf(rows: ScoredRows, inside: Mask, searched: Mask, bounded: bool) -> LeafTotals:
    scores, tested = rows.scores, rows.scores.take(inside & ~searched)
    sizes = rows.plain.sizes * inside * (1 if scores.count is None else scores.count)
    outcomes = np.array(
        [np.bincount(scores.arm, x, scores.arms) for x in (sizes * rows.outcome, sizes)]
    )
    by_arm = (tested.take(tested.arm == arm) for arm in range(scores.arms))
    spreads = [Distribution.of(own.residual[:, 0], own.weights, own.count) for own in by_arm]
    spreads.append(Distribution.of(contrast(tested.predicted[:, :2]), tested.sizes, tested.count))
    *residuals, effects = (each.bounded() if bounded else each for each in spreads)
    searchers = Sums.of(scores.take(inside & searched))
    return LeafTotals(searchers, Sums.of(tested), outcomes + 0.0, residuals, effects)
