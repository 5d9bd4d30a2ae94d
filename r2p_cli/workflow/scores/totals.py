"""Add up the rows' scores by subgroup."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from r2p_cli.adding import Each, FieldByField, T
from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import contrast
from r2p_cli.inference.distribution import Distribution
from r2p_cli.inference.other_outcomes import OtherTotals, other_totals
from r2p_cli.inference.sums import Sums
from r2p_cli.model.rules import Rules
from r2p_cli.study.groupings import Grouping
from r2p_cli.study.matching import UNMATCHED, match
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.sample_size import are_enough
from r2p_cli.study.study import Experiment
from r2p_cli.tables.table import Table
from r2p_cli.workflow.decisions.ranking import Ranked, Ranking, sum_by_decile, sum_streamed
from r2p_cli.workflow.scores.scorer import ScoredRows, Scorer, scored_kinds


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


@dataclass(frozen=True)
class LeafTotals(FieldByField):
    searched: Sums
    tested: Sums
    outcomes: Floats  # by arm: the weighted total, and the weight
    residuals: Each[Distribution]  # of the tested rows, by arm
    effects: Distribution  # their predictions


@dataclass(frozen=True)
class Totals(FieldByField):
    leaves: Each[LeafTotals]
    unmatched: Sums
    plain: Sums
    outside: Sums
    weighted: Sums | None  # where the rows' propensities differ
    by: Each[Each[Sums]]
    also: Each[OtherTotals]
    ranked: Ranked | None = None

    @property
    def overall(self) -> Sums:
        return sum((leaf.searched + leaf.tested for leaf in self.leaves), self.unmatched)


def has_enough(sums: Sums) -> bool:
    """Rows and clusters in each arm, for an effect and its standard error."""
    return are_enough(sums.rows, sums.clusters_by_arm())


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
        ranked = sum_by_decile(in_memory.scores, ranking.deciles, ranking.crossed)
        totals = replace(totals, ranked=ranked)
    if rest is None:
        return totals
    edges = ranking.edges if ranking else None

    def of_batch(placed: Placed) -> Totals:
        own = _totals(placed, leaves, groups, bounded=True)
        if edges is None:
            return own
        return replace(own, ranked=sum_streamed(placed.rows.scores, edges))

    return totals + rest(of_batch)


def _totals(placed: Placed, count: int, sizes: list[int], bounded: bool = False) -> Totals:
    """`count` is the number of leaves, and `sizes` the number of groups in each column of --by."""
    rows, searched, leaf, by = placed
    scores = rows.scores
    leaves = Each(_leaf(rows, leaf == number, searched, bounded) for number in range(count))
    weighted = None if scores.weight is None else Sums.of(rows.weighted)
    # A trial's forest plot shows the arms as they were, unless they are not comparable so.
    compared = scores if rows.is_weighted else rows.weighted
    groups = Each(Sums.by_group(compared, *each) for each in zip(by, sizes, strict=True))
    unmatched, plain = Sums.of(scores.take(leaf == UNMATCHED)), Sums.of(rows.plain)
    also = Each(other_totals(scores, rows.also, leaf, searched, count))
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
    return LeafTotals(searchers, Sums.of(tested), outcomes + 0.0, Each(residuals), effects)
