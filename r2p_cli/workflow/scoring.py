"""The last pass: give every row its scores, and add them up by subgroup."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Mask
from r2p_cli.estimators.base import Features, Predictor, observed
from r2p_cli.inference.distribution import Distribution
from r2p_cli.inference.scores import Scores, inverse_propensity
from r2p_cli.inference.sums import Sums
from r2p_cli.kinds.censoring import Censoring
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
from r2p_cli.study.units import Coding, Units
from r2p_cli.tables.table import Table
from r2p_cli.workflow.experiment import wanted_kinds


@dataclass(frozen=True)
class ScoredRows:
    frame: pl.DataFrame
    scores: Scores
    outcome: Floats
    plain_outcome: Floats  # with no use of the covariates
    outside: Scores  # of the overlap, for the plain difference alone

    @property
    def weighted(self) -> Scores:
        """Without the outcome model."""
        return replace(
            self.scores, predicted=np.zeros_like(self.scores.predicted), residual=self.outcome
        )

    @property
    def plain(self) -> Scores:
        """Without the propensities either."""
        return replace(self.weighted, residual=self.plain_outcome, weight=None)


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
    censoring: Censoring | None
    kaplan_meier: Censoring | None

    @classmethod
    def of(cls, study: Experiment, predictor: Predictor | None) -> "Scorer":
        model = study.assignment.model if study.assignment else None
        model = None if model is None or model.is_constant else model
        return cls(
            study.coding,
            study.drawn,
            study.columns,
            predictor,
            model,
            study.overlap,
            study.censoring,
            study.kaplan_meier,
        )

    def predict(self, features: Features) -> Floats:
        if self.predictor is None or not len(features):
            return np.zeros((len(features), self.coding.arms))
        return self.predictor.predict(features)

    def in_memory(self, study: Experiment, predicted: Floats) -> ScoredRows:
        sample, outside = study.sample, (study.outside or study.rows.take(np.arange(0))).units
        return self._scored(
            study.rows, outside, predicted, sample.propensity, sample.outcome, study.plain_outcome
        )

    def the_rest(self, batch: pl.DataFrame, start: int) -> tuple[ScoredRows, Mask]:
        """The batch's units that are not in memory, and which share a cluster with any there."""
        rows = read_rows(self.coding, batch, start)
        left = (1 if rows.units.count is None else rows.units.count) - self.drawn.copies(rows.units)
        if rows.units.count is not None:
            rows = replace(rows, units=replace(rows.units, count=left + 0.0))
        rows = rows.take((left > 0) & ~np.isnan(rows.units.values))
        kept = self.overlap.keeps(rows) if self.overlap and len(rows) else np.ones(len(rows), bool)
        rows, outside = rows.take(kept), rows.units.take(~kept)
        units, features = rows.units, encode(rows.frame, self.columns)
        outcomes = [units.outcome] * 2
        propensity: Floats = np.ones((len(rows), self.coding.arms))
        if self.propensity and len(rows):
            propensity = self.propensity.bounded(self.propensity(units, features))
        if self.censoring and self.kaplan_meier and len(rows):
            outcomes = [
                m.pseudo_outcomes(units, features) for m in (self.censoring, self.kaplan_meier)
            ]
        scored = self._scored(rows, outside, self.predict(features), propensity, *outcomes)
        return scored, self.drawn.in_drawn_cluster(units)

    def _scored(
        self,
        rows: Rows,
        outside: Units,
        predicted: Floats,
        propensity: Floats,
        outcome: Floats,
        plain: Floats,
    ) -> ScoredRows:
        units = rows.units
        weight = inverse_propensity(propensity, units.arm) if self.propensity else None
        residual = outcome - observed(predicted, units.arm)
        scores = Scores(
            predicted, residual, units.arm, weight, units.cluster, units.size, units.count
        )
        return ScoredRows(rows.frame, scores, outcome, plain, self._plain(outside))

    def _plain(self, units: Units) -> Scores:
        outcome, nothing = units.outcome, np.zeros((len(units), self.coding.arms))
        if self.kaplan_meier and len(units):
            outcome = self.kaplan_meier.pseudo_outcomes(units, Features(nothing, ()))
        return Scores(nothing, outcome, units.arm, None, units.cluster, units.size, units.count)


def total_scores(
    table: Table,
    study: Experiment,
    scorer: Scorer,
    in_memory: ScoredRows,
    searched: Mask | None,
    rules: Rules,
    by: Sequence[Grouping] = (),
) -> Totals:
    """`searched` are the rows in memory that may not test the rules; None if no row is barred."""
    nothing = np.zeros(len(in_memory.scores), bool)
    totals = _totals(in_memory, nothing if searched is None else searched, rules, by)
    if study.drawn.is_whole:
        return totals
    kinds = {each.column: each.groups[0].kind for each in by} | wanted_kinds(study)
    return totals + map_reduce(
        table, kinds, partial(_batch_totals, scorer, searched is not None, rules, by)
    )


def _batch_totals(
    scorer: Scorer,
    holds_out: bool,
    rules: Rules,
    by: Sequence[Grouping],
    batch: pl.DataFrame,
    start: int,
) -> Totals:
    rows, near_sample = scorer.the_rest(batch, start)
    return _totals(rows, near_sample & holds_out, rules, by, bounded=True)


def _totals(
    rows: ScoredRows, searched: Mask, rules: Rules, by: Sequence[Grouping], bounded: bool = False
) -> Totals:
    scores, leaf = rows.scores, match(rows.frame, rules)
    leaves = [_leaf(rows, leaf == number, searched, bounded) for number in range(len(rules))]
    weighted = None if scores.weight is None else Sums.of(rows.weighted)
    # A trial's forest plot shows the arms as they were, unless they are not comparable so.
    compared = rows.weighted if scores.weight is None else scores
    groups = [
        [Sums.of(compared.take(match(rows.frame, [[group]]) == 0)) for group in each.groups]
        for each in by
    ]
    return Totals(
        leaves,
        Sums.of(scores.take(leaf == UNMATCHED)),
        Sums.of(rows.plain),
        Sums.of(rows.outside),
        weighted,
        groups,
    )


def _leaf(rows: ScoredRows, inside: Mask, searched: Mask, bounded: bool) -> LeafTotals:
    scores, tested = rows.scores, rows.scores.take(inside & ~searched)
    sizes = (scores.sizes if scores.count is None else scores.sizes * scores.count) * inside
    outcomes = [
        np.bincount(scores.arm, own, scores.arms) for own in (sizes * rows.plain_outcome, sizes)
    ]
    by_arm = (tested.take(tested.arm == arm) for arm in range(scores.arms))
    spreads = [Distribution.of(own.residual, own.weights, own.count) for own in by_arm]
    effect = (
        tested.predicted[:, 1] - tested.predicted[:, 0]
        if scores.arms > 1
        else tested.predicted[:, 0]
    )
    spreads.append(Distribution.of(effect, tested.sizes, tested.count))
    *residuals, effects = (each.bounded() if bounded else each for each in spreads)
    return LeafTotals(
        Sums.of(scores.take(inside & searched)),
        Sums.of(tested),
        np.array(outcomes, float),
        residuals,
        effects,
    )
