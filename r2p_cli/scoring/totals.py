"""Add up the rows' scores by subgroup."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from r2p_cli.adding import Each, FieldByField
from r2p_cli.arrays import Floats, Mask
from r2p_cli.estimators.base import contrast
from r2p_cli.inference.distribution import Distribution
from r2p_cli.inference.sums import Sums
from r2p_cli.model.rules import Rules
from r2p_cli.scoring.ranking import Ranked, Ranking, sum_by_decile, sum_streamed
from r2p_cli.scoring.rest import Placed, Rest, place
from r2p_cli.scoring.scorer import Scored, ScoredRows
from r2p_cli.search.tree import Node
from r2p_cli.study.groupings import Grouping
from r2p_cli.study.matching import UNMATCHED
from r2p_cli.study.sample_size import are_enough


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
    ranked: Ranked | None = None

    @property
    def overall(self) -> Sums:
        return sum((leaf.searched + leaf.tested for leaf in self.leaves), self.unmatched)


def has_enough(sums: Sums) -> bool:
    """Rows and clusters in each arm, for an effect and its standard error."""
    return are_enough(sums.rows, sums.clusters_by_arm())


def total_scores(
    outcomes: Sequence[Scored],
    rest: Rest,
    tree: Node | None,
    rules: Rules,
    by: Sequence[Grouping] = (),
    ranking: Ranking | None = None,
) -> list[Totals]:
    """Of each outcome, in one pass. `by` and the `ranking` are of the first."""
    leaves, groups = len(rules), [len(each.groups) for each in by]
    placed = place([(each.rows, each.searched) for each in outcomes], rules, by)
    totals = Each(_totals(each, leaves, groups) for each in placed)
    if ranking:
        ranked = sum_by_decile(placed[0].rows.scores, ranking.deciles, ranking.crossed)
        totals[0] = replace(totals[0], ranked=ranked)

    def work() -> Callable[[list[Placed]], Each[Totals]]:
        return partial(_of_batch, leaves, groups, ranking.edges() if ranking else None)

    return rest.added_to(totals, tree, rules, work)


def _of_batch(
    leaves: int, groups: list[int], edges: Floats | None, placed: list[Placed]
) -> Each[Totals]:
    totals = Each(_totals(each, leaves, groups, bounded=True) for each in placed)
    if edges is not None:
        totals[0] = replace(totals[0], ranked=sum_streamed(placed[0].rows.scores, edges))
    return totals


def _totals(placed: Placed, count: int, sizes: list[int], bounded: bool = False) -> Totals:
    """`count` is the number of leaves, and `sizes` the number of groups in each column of --by."""
    rows, searched, leaf, by = placed
    # A trial's forest plot shows the arms as they were, unless they are not comparable so.
    compared = rows.scores if rows.is_weighted else rows.weighted
    return Totals(
        leaves=Each(_leaf(rows, leaf == number, searched, bounded) for number in range(count)),
        unmatched=Sums.of(rows.scores.take(leaf == UNMATCHED)),
        plain=Sums.of(rows.plain),
        outside=Sums.of(rows.outside),
        weighted=None if rows.scores.weight is None else Sums.of(rows.weighted),
        by=Each(Sums.by_group(compared, *each) for each in zip(by, sizes, strict=False)),
    )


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
