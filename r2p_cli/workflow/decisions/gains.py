"""What it gains to treat by the rules and by each row's effect, as a model records it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.decisions.qini import SHARES, QiniCurve, QiniEstimator
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Effect, Fifth, FittedModel, GainPoint, Gains, Interval
from r2p_cli.scoring.totals import Totals, has_enough
from r2p_cli.search.competitors import with_competitors
from r2p_cli.search.discover import Discovery
from r2p_cli.search.tree import Node
from r2p_cli.workflow.ratios import correct_for_search


def gains_of_fit(
    totals: Totals, measure: Measure, overall: Effect, tree: Node, found: Discovery, holdout: float
) -> list[Gains]:
    if not totals.ranked:
        return []
    means = observed = measure.means([leaf.tested for leaf in totals.leaves])
    sizes = np.array([leaf.searched.size + leaf.tested.size for leaf in totals.leaves])
    shares = sizes / sizes.sum()
    if tree.children and found.test and not holdout:
        # Each split's bias adds to the gain, while in a subgroup's effect much of it cancels.
        choices = with_competitors(tree, found.test().modifiers()[0], shares)
        means = correct_for_search(observed, totals, tree, list(choices))
    return _gains(
        totals, measure, overall, lambda own, _: own.of_estimated(means, observed, shares)
    )


def gains_on_new_rows(model: FittedModel, totals: Totals, measure: Measure) -> list[Gains]:
    """The subgroups keep the model's order. A row that fits no rule ranks as an average one."""
    groups = [*(leaf.tested for leaf in totals.leaves), totals.unmatched]
    effects = [*(each.effect for each in model.subgroups), model.overall]

    def by_rules(qini: QiniEstimator, arm: int) -> QiniCurve:
        order = np.argsort([-each.by_arm(model.labels)[arm].estimate for each in effects])
        return qini.of_ranked(_joined([groups[at] for at in order]))

    overall = measure.effect(totals.overall)
    return _gains(totals, replace(measure, labels=model.labels), overall, by_rules)


def _gains(
    totals: Totals,
    measure: Measure,
    overall: Effect,
    by_rules: Callable[[QiniEstimator, int], QiniCurve],
) -> list[Gains]:
    found, level = [], measure.alpha / len(measure.contrasts)
    for arm, contrast in enumerate(measure.contrasts):
        own = overall.by_arm(measure.labels)[arm]
        everyone = Estimate(own.estimate, own.std_error**2, own.degrees_of_freedom)
        qini = QiniEstimator(measure, contrast, everyone, _effective_sample_size(totals.plain))
        rules, ranking = by_rules(qini, arm), None
        if ranked := totals.ranked:
            ranking = qini.of_ranked(_joined(ranked.sums[arm]), ranked.crossed / totals.plain.n)
        raising = _points(rules.raising, ranking.raising if ranking else [])
        lowering = _points(rules.lowering, ranking.lowering if ranking else [])
        gains = Gains(measure.labels[arm + 1], raising, lowering, rules.area.record(level))
        if ranked and ranking:
            # Twice the one side, so that it agrees with the interval.
            p_value = 2 * ranking.area.p_positive() if ranking.area.variance else 1.0
            gains.ranking_area = ranking.area.record(level)
            gains.p_value = min(p_value * len(measure.contrasts), 1.0)
            gains.fifths = _quintiles(ranked.sums[arm], ranked.predicted[arm], qini, level)
        found.append(gains)
    return found


def _points(rules: list[Interval], ranking: list[Interval]) -> list[GainPoint]:
    return [GainPoint(*each) for each in zip_longest(SHARES.tolist(), rules, ranking)]


def _quintiles(
    deciles: list[Sums], predicted: Floats, qini: QiniEstimator, level: float
) -> list[Fifth]:
    groups = _joined([a + b for a, b in zip(deciles[::2], deciles[1::2], strict=True)])
    ends = np.cumsum([each.n for each in deciles]).searchsorted(np.cumsum([g.n for g in groups]))
    totals = np.diff(predicted.cumsum()[ends], prepend=0).tolist()
    size, fifths = sum(group.size for group in groups), []
    for group, total in zip(groups, totals, strict=True):
        measured = qini.measure.means([group]).effect(0, qini.contrast)
        fifths.append(Fifth(group.size / size, total / group.size, measured.record(level)))
    return fifths


def _joined(groups: Sequence[Sums]) -> list[Sums]:
    """A group with too few rows to measure joins the next, or at the end the one before."""
    joined: list[Sums] = []
    for group in (each for each in groups if each.n):
        if joined and not has_enough(joined[-1]):
            group = joined.pop() + group
        joined.append(group)
    if len(joined) > 1 and not has_enough(joined[-1]):
        joined[-2:] = [joined[-2] + joined[-1]]
    return joined


def _effective_sample_size(sums: Sums) -> float:
    """Kish's effective number."""
    sizes = sums.root[:, 0] if sums.units is None else sums.units[:, 0]
    return float(sums.size**2 / (sizes @ sizes))
