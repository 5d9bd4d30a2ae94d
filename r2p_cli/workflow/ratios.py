"""What a model says of events beside its effects: counts, tests of ratios, and groups by risk."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from msgspec import UNSET, UnsetType

from r2p_cli.arrays import Ints
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.group_tests import interaction_p_value
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.ratios.estimates import hazard_change, ratio_p_value
from r2p_cli.inference.ratios.score_residuals import (
    MOST_RATIO_ARMS,
    ScoreResiduals,
    log_ratios,
    widened,
)
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.selection import SplitChoice, correct
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import By, Effect, Group, Heterogeneity
from r2p_cli.scoring.totals import Totals, has_enough
from r2p_cli.search.plan import Plan
from r2p_cli.search.tree import Node
from r2p_cli.study.study import Study

_RISK_NAMES = {
    2: ("lower", "higher"),
    3: ("lowest", "middle", "highest"),
    4: ("lowest", "second lowest", "second highest", "highest"),
}


def score_residuals(study: Study, scores: Scores) -> ScoreResiduals | None:
    """To test whether the subgroups' ratios differ."""
    is_possible = study.coding.has_event_ratio and study.coding.arms <= MOST_RATIO_ARMS
    return ScoreResiduals.of(scores) if is_possible else None


def means_with_ratios(totals: Totals, searched: bool = False) -> ArmMeans:
    """Of the leaves' tested rows, unless the `searched` are wanted."""
    return ArmMeans.of([own[not searched] for leaf in totals.leaves if (own := leaf.with_ratios)])


def correct_for_search(
    means: ArmMeans, totals: Totals, tree: Node, choices: Collection[tuple[Node, SplitChoice]]
) -> ArmMeans:
    """Where a gap in the ratio was picked, the means move as far as they go with that gap."""
    splits = [(own, *tree.sides(node)) for node, own in choices]
    if all(len(own.contrast.weights) == means.value.shape[1] for _, own in choices):
        return correct(means, splits)
    return means.moved_like(correct(means_with_ratios(totals), splits))


def add_ratio_tests(test: Heterogeneity, tree: Node, totals: Totals, plan: Plan) -> None:
    """Subgroups that were picked for a gap in the effect tend to show one in the ratio too."""
    sums = [leaf.tested for leaf in totals.leaves]
    test.ratio_p_value = ratios_p_value(sums, sums)
    if plan.searches_ratios:
        test.corrected_ratio_p_value = test.p_value
    elif totals.leaves[0].with_ratios:
        means = means_with_ratios(totals)
        if not plan.settings.holdout:
            choices = [(node.choice, tree.sides(node)) for node in tree.walk() if node.choice]
            splits = [(replace(c, contrast=widened(c.contrast)), *sides) for c, sides in choices]
            means = correct(means, splits)
        test.corrected_ratio_p_value = interaction_p_value(means, log_ratios(plan.coding.arms))


def counted(record: Effect | Group, sums: Sums) -> None:
    if sums.events is not None:
        record.rows, record.events = sums.events.counts(len(sums.rows))


def complete_overall(effect: Effect, sums: Sums, measure: Measure) -> Effect:
    counted(effect, sums)
    if sums.events is not None:
        for arm, own in enumerate(effect.by_arm(measure.labels), 1):
            level = measure.alpha / len(measure.contrasts)
            own.hazard_change = hazard_change(sums.events.pair(arm), level) or UNSET
    return effect


def ratios_p_value(groups: Sequence[Sums], measured: Sequence[Sums]) -> float | None | UnsetType:
    """Of those `groups` that could be `measured`."""
    if groups[0].events is None:
        return UNSET
    tables = [own.events for own in measured if own.events is not None]
    return ratio_p_value(tables, len(groups[0].rows))


def describe_by_risk(study: Study, places: Ints, sums: Sequence[Sums], measure: Measure) -> By:
    """`places` are the groups of the rows in memory."""
    coding, groups, usable = study.coding, [], []
    for at, (name, own) in enumerate(zip(_RISK_NAMES[len(sums)], sums, strict=True)):
        groups.append(group := Group(f"{name} risk", own.n, None))
        counted(group, own)
        inside = partial(np.equal, places, at)
        if has_enough(own) and coding.kind.outcome.is_measurable(
            coding.outcome, study.units, inside
        ):
            group.effect = measure.effect(own)
            usable.append(own)
    means = ArmMeans.moderated(usable, measure.outlier, None) if usable else None
    p_value = interaction_p_value(means, measure.contrasts) if means else None
    return By("baseline risk", p_value, groups, ratios_p_value(sums, usable))
