"""The last pass: give every row its scores, and add them up by subgroup."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import add
from typing import Any

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Mask
from r2p_cli.estimators.base import Features, Predictor, Sample, contrast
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
from r2p_cli.tables.table import Table
from r2p_cli.workflow.decisions.other_models import OtherModels
from r2p_cli.workflow.experiment import wanted_kinds
from r2p_cli.workflow.ranking import Ranking, sum_by_tenth, sum_streamed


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

    def the_rest(self, batch: pl.DataFrame, start: int) -> tuple[ScoredRows, Mask]:
        """The batch's units that are not in memory, and which share a cluster with any there."""
        rows = read_rows(self.coding, batch, start)
        left = (1 if rows.units.count is None else rows.units.count) - self.drawn.copies(rows.units)
        if rows.units.count is not None:
            rows = replace(rows, units=replace(rows.units, count=left + 0.0))
        rows = rows.take((left > 0) & ~np.isnan(rows.units.values))
        kept = self.overlap.keeps(rows) if self.overlap and len(rows) else np.ones(len(rows), bool)
        rows, outside = rows.take(kept), rows.take(~kept)
        sample = self._sample(rows, self.response)
        if self.propensity and len(rows):
            chances = self.propensity.bounded(self.propensity(rows.units, sample.features))
            sample = replace(sample, propensity=chances)
        plain = self.plain_response(rows.units, sample.features)
        scored = self._scored(rows.frame, sample, self.predict(sample.features), plain, outside)
        scored = replace(scored, also=self.also(rows.frame, sample.features, sample.arms))
        return scored, self.drawn.in_drawn_cluster(rows.units)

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
        def unmodelled(rows: Sample, **changes: Any) -> Scores:
            nothing = np.zeros((len(rows), self.width))
            return self.coding.kind.scores(replace(rows, **changes), nothing)

        return ScoredRows(
            frame,
            predicted,
            plain,
            sample.is_weighted,
            self.coding.kind.scores(sample, predicted),
            unmodelled(sample),
            unmodelled(sample, outcome=plain, is_weighted=bool(self.coding.blocks)),
            unmodelled(self._sample(outside, self.plain_response), is_weighted=False),
        )


def total_scores(
    table: Table,
    study: Experiment,
    scorer: Scorer,
    in_memory: ScoredRows,
    searched: Mask | None,
    rules: Rules,
    by: Sequence[Grouping] = (),
    ranking: Ranking | None = None,
) -> Totals:
    """`searched` are the rows in memory that may not test the rules; None if no row is barred."""
    nothing = np.zeros(len(in_memory.scores), bool)
    totals = _totals(in_memory, nothing if searched is None else searched, rules, by)
    if ranking:
        ranked = sum_by_tenth(in_memory.scores, ranking.tenths)
        totals = replace(totals, ranked=ranked, crossed=ranking.crossed)
    if study.drawn.is_whole:
        return totals
    kinds = (
        {each.column: each.groups[0].kind for each in by} | wanted_kinds(study) | scorer.also.kinds
    )
    holds_out, edges = searched is not None, ranking.edges if ranking else None

    def of_batch(batch: pl.DataFrame, start: int) -> Totals:
        rows, near_sample = scorer.the_rest(batch, start)
        own = _totals(rows, near_sample & holds_out, rules, by, bounded=True)
        return replace(own, ranked=sum_streamed(rows.scores, edges))

    return totals + map_reduce(table, kinds, of_batch)


def _totals(
    rows: ScoredRows, searched: Mask, rules: Rules, by: Sequence[Grouping], bounded: bool = False
) -> Totals:
    scores, leaf = rows.scores, match(rows.frame, rules)
    leaves = [_leaf(rows, leaf == number, searched, bounded) for number in range(len(rules))]
    weighted = None if scores.weight is None else Sums.of(rows.weighted)
    # A trial's forest plot shows the arms as they were, unless they are not comparable so.
    compared = scores if rows.is_weighted else rows.weighted
    groups = [
        [Sums.of(compared.take(match(rows.frame, [[group]]) == 0)) for group in each.groups]
        for each in by
    ]
    unmatched, plain = Sums.of(scores.take(leaf == UNMATCHED)), Sums.of(rows.plain)
    also = other_totals(scores, rows.also, leaf, searched, len(rules))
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
