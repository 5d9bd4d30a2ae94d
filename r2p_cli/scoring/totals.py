"""Add up the rows' scores by subgroup."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from r2p_cli.adding import Each, FieldByField
from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import contrast
from r2p_cli.inference.distribution import Distribution
from r2p_cli.inference.ratios.event_table import EventTable
from r2p_cli.inference.ratios.score_residuals import ScoreResiduals
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.model.rules import Rules
from r2p_cli.scoring.events import Tabulation, sums_with_events
from r2p_cli.scoring.ranking import Ranked, Ranking, sum_by_decile, sum_streamed
from r2p_cli.scoring.rest import Placed, Rest, place
from r2p_cli.scoring.risk_groups import RiskEdges, RiskGroups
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
    with_ratios: Each[Sums] | None = None  # the searched and the tested, with score residuals


@dataclass(frozen=True)
class Totals(FieldByField):
    leaves: Each[LeafTotals]
    unmatched: Sums
    plain: Sums
    outside: Sums
    weighted: Sums | None  # where the rows' propensities differ
    by: Each[Each[Sums]]
    ranked: Ranked | None = None
    by_risk: Each[Sums] | None = None

    @property
    def overall(self) -> Sums:
        return sum((leaf.searched + leaf.tested for leaf in self.leaves), self.unmatched)


@dataclass(frozen=True)
class _Wanted:
    """Of one outcome."""

    leaves: int
    groups: Sequence[int] = ()  # in each column of --by
    tabulation: Tabulation | None = None
    residuals: ScoreResiduals | None = None
    risks: int = 0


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
    risks: RiskGroups | None = None,
    residuals: ScoreResiduals | None = None,
) -> list[Totals]:
    """Of each outcome, in one pass. All but the rules are for the first alone."""
    tabulation = Tabulation.of(outcomes[0].study, outcomes[0].rows.scores)
    groups, count = [len(each.groups) for each in by], risks.count if risks else 0
    wanted = [_Wanted(len(rules), groups, tabulation, residuals, count)]
    wanted += [_Wanted(len(rules))] * (len(outcomes) - 1)
    placed = place([(each.rows, each.searched) for each in outcomes], rules, by)
    places = risks.places if risks else None
    totals = Each(_totals(*own, places) for own in zip(placed, wanted, strict=True))
    if ranking:
        ranked = sum_by_decile(placed[0].rows.scores, ranking.deciles, ranking.crossed)
        totals[0] = replace(totals[0], ranked=ranked)

    def work() -> Callable[[list[Placed]], Each[Totals]]:
        edges = ranking.edges() if ranking else None
        return partial(_of_batch, wanted, edges, risks.edges() if risks else None)

    return rest.added_to(totals, tree, rules, work)


def _of_batch(
    wanted: list[_Wanted], edges: Floats | None, risks: RiskEdges | None, placed: list[Placed]
) -> Each[Totals]:
    places = risks.places(placed[0].rows.scores.predicted, wanted[0].risks) if risks else None
    totals = Each(_totals(*own, places, bounded=True) for own in zip(placed, wanted, strict=True))
    if edges is not None:
        totals[0] = replace(totals[0], ranked=sum_streamed(placed[0].rows.scores, edges))
    return totals


def _totals(placed: Placed, wanted: _Wanted, risk: Ints | None, bounded: bool = False) -> Totals:
    rows, searched, leaf, by = placed
    # A trial's forest plot shows the arms as they were, unless they are not comparable so.
    compared = rows.scores if rows.is_weighted else rows.weighted
    lines = wanted.tabulation.lines(rows) if wanted.tabulation else None
    wide = wanted.residuals(rows.scores) if wanted.residuals else None

    def by_group(group: Ints, count: int) -> Each[Sums]:
        return Each(sums_with_events(compared, lines, group == at) for at in range(count))

    insides = (leaf == number for number in range(wanted.leaves))
    return Totals(
        leaves=Each(_leaf(rows, lines, wide, inside, searched, bounded) for inside in insides),
        unmatched=sums_with_events(rows.scores, lines, leaf == UNMATCHED),
        plain=Sums.of(rows.plain),
        outside=Sums.of(rows.outside),
        weighted=None if rows.scores.weight is None else Sums.of(rows.weighted),
        by=Each(map(by_group, by, wanted.groups)),
        by_risk=by_group(risk, wanted.risks) if wanted.risks and risk is not None else None,
    )


def _leaf(
    rows: ScoredRows,
    lines: EventTable | None,
    wide: Scores | None,
    inside: Mask,
    searched: Mask,
    bounded: bool,
) -> LeafTotals:
    scores, tested = rows.scores, rows.scores.take(inside & ~searched)
    sizes = rows.plain.sizes * inside * (1 if scores.count is None else scores.count)
    outcomes = np.array(
        [np.bincount(scores.arm, x, scores.arms) for x in (sizes * rows.outcome, sizes)]
    )
    by_arm = (tested.take(tested.arm == arm) for arm in range(scores.arms))
    spreads = [Distribution.of(own.residual[:, 0], own.weights, own.count) for own in by_arm]
    spreads.append(Distribution.of(contrast(tested.predicted[:, :2]), tested.sizes, tested.count))
    *residuals, effects = (each.bounded() if bounded else each for each in spreads)
    parts = inside & searched, inside & ~searched
    return LeafTotals(
        searched=sums_with_events(scores, lines, parts[0]),
        tested=replace(Sums.of(tested), events=None if lines is None else lines.part(parts[1])),
        outcomes=outcomes + 0.0,
        residuals=Each(residuals),
        effects=effects,
        with_ratios=None if wide is None else Each(Sums.of(wide.take(own)) for own in parts),
    )
