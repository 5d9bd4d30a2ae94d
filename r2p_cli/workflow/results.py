"""Effects and tests for a finished tree, as the model file records them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec import UNSET

from r2p_cli.inference import group_tests
from r2p_cli.inference.contrasts import LOG
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.outliers import outlier_variance
from r2p_cli.inference.replication import new_trials
from r2p_cli.inference.scores import Scores
from r2p_cli.model.records import Effect, Heterogeneity, Intervals, Subgroup, TreeNode
from r2p_cli.model.rules import Condition, merge, rule_text
from r2p_cli.scoring.totals import Totals
from r2p_cli.search.conditions import node_conditions
from r2p_cli.search.discover import Discovery
from r2p_cli.search.grower import NEGLIGIBLE
from r2p_cli.search.paper.stopping import root_threshold
from r2p_cli.search.plan import Plan
from r2p_cli.search.tree import Node
from r2p_cli.study.study import Experiment, Study
from r2p_cli.workflow.individuals import describe_individuals
from r2p_cli.workflow.ratios import (
    add_ratio_tests,
    complete_overall,
    correct_for_search,
    counted,
    means_with_ratios,
)


def measure_of(study: Experiment, scores: Scores, alpha: float) -> Measure:
    coding, kind, is_rate = study.coding, study.coding.kind, study.coding.outcome.is_rate
    has_ratio = kind.supports.arm_means and not study.can_be_negative
    return Measure(
        labels=coding.labels,
        contrasts=kind.design.contrasts(coding.arms),
        alpha=alpha,
        has_ratio=has_ratio,
        is_rate=is_rate,
        outlier=outlier_variance(scores, is_rate),
        complete=None if kind.supports.arm_means else partial(kind.design.complete, _span(study)),
        combines=(coding.treatment and coding.treatment.combines) or {},
    )


def _span(study: Experiment) -> float:
    """Of the response."""
    outcome, tally = study.coding.outcome, study.tally.pooled(study.coding.keys)
    if outcome.is_rate:
        return 1.0
    if outcome.survival:
        return outcome.survival.horizon
    return float(np.ptp(study.plain_outcome)) if outcome.per else tally.high - tally.low


@dataclass(frozen=True, kw_only=True)
class TreeEffects:
    overall: Effect
    unadjusted: Effect
    heterogeneity: Heterogeneity
    subgroups: list[Subgroup]
    covariance: list[list[float]]
    tree: list[TreeNode]


@dataclass(frozen=True)
class _Tested:
    means: ArmMeans  # to report
    observed: ArmMeans  # before any correction for the search
    chosen_on: ArmMeans
    p_value: float | None
    splits: dict[Node, float]


def effects_of(
    study: Study,
    tree: Node,
    found: Discovery,
    totals: Totals,
    measure: Measure,
    plan: Plan,
    intervals: Intervals,
) -> TreeEffects:
    settings, contrasts = plan.settings, measure.contrasts
    plain = measure.means([totals.plain + totals.outside if totals.outside.n else totals.plain])
    # Nothing was selected to get the overall effect, so the cross-fitted rows count as well.
    overall = measure.means([whole := totals.overall])
    if study.holdout:
        tested = _held_out(tree, totals, measure, plan)
    else:
        tested = _all_rows(tree, found.p_value, totals, measure)
    means, observed = (tested.means, tested.observed) if tree.children else (overall, overall)
    split_on = {study.columns[node.split.column].name for node in tree.walk() if node.split}
    if split_on and not (study.holdout or split_on & study.not_adjusted):  # that would adjust
        overall = overall.as_mean_of(observed)
    confirmed = (
        bool(tree.children) and tested.p_value is not None and tested.p_value <= settings.alpha
    )
    # Only a full search can say how large a difference it would have found.
    detectable = None if plan.limits else _detectable(study, overall, totals, measure, plan)
    test = Heterogeneity(tested.p_value, confirmed, detectable)
    test.too_small = (found.too_small and not study.holdout) or UNSET
    if confirmed and measure.has_ratio and measure.labels:
        ratios = study.coding.kind.design.contrasts(study.coding.arms, LOG)
        test.relative_p_value = group_tests.interaction_p_value(
            measure.means([leaf.tested for leaf in totals.leaves]), ratios
        )
    if confirmed and study.coding.has_event_ratio:
        add_ratio_tests(test, tree, totals, plan)
    paths, subgroups = node_conditions(tree, study.columns, study.summary), []
    effects = measure.effects(means), measure.effects(observed)
    for at, (node, leaf, effect, uncorrected) in enumerate(
        zip(tree.leaves(), totals.leaves, *effects, strict=True)
    ):
        rule, chosen_on = merge(paths[node]), contrasts[0].value(tested.chosen_on.value[at])
        details = describe_individuals(study, rule, leaf, intervals, settings.alpha)
        n = leaf.searched.n + leaf.tested.n
        subgroup = Subgroup(at + 1, rule_text(rule), rule, n, effect, chosen_on, *details)
        share = min((leaf.searched.size + leaf.tested.size) / whole.size, 1.0)
        subgroup.share = UNSET if study.units.size is None and study.sample.tilt is None else share
        counted(effect, leaf.tested if tree.children else whole)
        subgroup.effects, subgroup.observed = effect.effects, uncorrected
        subgroups.append(subgroup)
    if tree.children and measure.labels and study.coding.kind.supports.arm_means:
        trials = new_trials(means, observed, measure, plan.contrasts)
        for subgroup, trial in zip(subgroups, trials, strict=True):
            subgroup.new_trial = trial
    return TreeEffects(
        overall=complete_overall(measure.effects(overall)[0], whole, measure),
        unadjusted=measure.effects(plain)[0],
        heterogeneity=test,
        subgroups=subgroups,
        covariance=means.effect_covariance(contrasts).tolist(),
        tree=_tree(paths, subgroups, tested.splits, settings.alpha if confirmed else -1),
    )


def _all_rows(tree: Node, p_value: float | None, totals: Totals, measure: Measure) -> _Tested:
    means = measure.means([leaf.tested for leaf in totals.leaves])
    choices = {node: node.choice for node in tree.walk() if node.choice}
    corrected = correct_for_search(means, totals, tree, choices.items())
    p_values = {node: choice.p_value for node, choice in choices.items() if choice.is_tested}
    return _Tested(corrected, means, means, p_value, p_values)


def _held_out(tree: Node, totals: Totals, measure: Measure, plan: Plan) -> _Tested:
    means = measure.means([leaf.tested for leaf in totals.leaves])
    searched = ArmMeans.of([leaf.searched for leaf in totals.leaves])
    compared, contrasts = (means, searched), plan.searched_contrasts
    if plan.searches_ratios and tree.children:
        compared = means_with_ratios(totals), means_with_ratios(totals, searched=True)
    splits = [node for node in tree.walk() if node.children]
    p_values = [
        group_tests.split_p_value(*compared, contrasts, *tree.sides(node)) for node in splits
    ]
    p_value = group_tests.pattern_p_value(*compared, contrasts) if splits else None
    by_split = dict(zip(splits, group_tests.holm(p_values), strict=True))
    return _Tested(means, means, searched, p_value, by_split)


def count_parts(study: Study, plan: Plan, totals: Totals) -> tuple[int, int]:
    """The rows that searched, and those that were held out."""
    held_out = sum(leaf.tested.n for leaf in totals.leaves) if study.holdout else 0
    return totals.overall.n - held_out if plan.streams else int(study.discovery.sum()), held_out


def _detectable(
    study: Study, overall: ArmMeans, totals: Totals, measure: Measure, plan: Plan
) -> float | None:
    settings, columns = plan.settings, study.searchable
    if not columns or not settings.is_absolute:
        return None
    effects = [overall.effect(0, each) for each in measure.contrasts]
    std_error = max(each.std_error for each in effects)
    gap = group_tests.detectable_on_all_rows(std_error, columns, settings.alpha)
    if study.holdout:
        searched, held_out = count_parts(study, plan, totals)
        share = held_out / (searched + held_out)
        gap = group_tests.detectable_difference(
            std_error, share, root_threshold(columns), settings.alpha
        )
    # A smaller gap gets no rule, however clear it is.
    least = NEGLIGIBLE * max(abs(each.value) for each in effects) * (settings.grower == "tests")
    return max(gap, least)


def _tree(
    paths: dict[Node, list[Condition]],
    subgroups: list[Subgroup],
    p_values: dict[Node, float],
    level: float,
) -> list[TreeNode]:
    nodes = list(paths)
    subgroup_of = dict(zip(nodes[0].leaves(), subgroups, strict=True))
    return [
        TreeNode(
            condition=path[-1] if path else None,
            n=sum(subgroup_of[leaf].n for leaf in node.leaves()),
            children=[nodes.index(child) for child in node.children],
            subgroup=None if node.children else subgroup_of[node].id,
            p_value=p_values.get(node),
            confirmed=node in p_values and p_values[node] <= level,
        )
        for node, path in paths.items()
    ]
