"""What an observational study's model records of its one premise: that no confounder is hidden."""

from dataclasses import replace

import numpy as np
from msgspec import UNSET, structs

from r2p_cli.arrays import Ints
from r2p_cli.inference import sensitivity
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.sensitivity import Linearized
from r2p_cli.model.records import Benchmark, Effect, GapSensitivity, Sensitivity
from r2p_cli.search.plan import Plan
from r2p_cli.study.matching import match
from r2p_cli.study.study import Study
from r2p_cli.workflow.results import TreeEffects
from r2p_cli.workflow.stages.score import ScoredOutcome


def describe_sensitivity(
    own: ScoredOutcome, effects: TreeEffects, measure: Measure
) -> Sensitivity | None:
    """The effects are of all rows. What scales the bias is well known from those in memory."""
    study, scores, design = own.study, own.rows.scores, own.study.coding.kind.design
    is_estimated = bool(study.assignment and study.assignment.record.method == "estimated")
    said = own.plan.settings.design
    if not (said == "observational" or (said == "auto" and is_estimated)):
        return None
    labels, found = study.coding.labels, []
    for arm, contrast in enumerate(measure.contrasts):
        whole = design.linearized(scores, contrast, study.sample)
        reach = sensitivity.reach([whole], whole)
        value = sensitivity.robustness_value(effects.overall.by_arm(labels)[arm].estimate, reach)
        gap = _gap(own, effects, arm) if effects.heterogeneity.confirmed else None
        found.append(Sensitivity(value, gap, _benchmark(study, arm + 1)))
    by_arm = dict(zip(labels[1:], found, strict=True)) if len(found) > 1 else UNSET
    return structs.replace(found[0], arms=by_arm)


def _gap(own: ScoredOutcome, effects: TreeEffects, arm: int) -> GapSensitivity | None:
    """The widest, on the scale that was searched."""
    plan, coding, contrast = own.plan, own.study.coding, own.plan.searched_contrasts[arm]
    scores = plan.rescaling(own.rows.scores)(own.rows.scores)
    bare = replace(own.study.sample, features=own.study.sample.features.select([]))

    def linearized(rows: Ints) -> Linearized:
        if plan.searches_ratios:
            return Linearized.of_influence(scores.take(rows), contrast)
        return coding.kind.design.linearized(scores.take(rows), contrast, bare.take(rows))

    leaf, values = match(own.study.rows.frame, [each.conditions for each in effects.subgroups]), {}
    for at, subgroup in enumerate(effects.subgroups):
        value = _as_searched(subgroup.effect.by_arm(coding.labels)[arm], plan)
        if value is not None and np.bincount(scores.arm[leaf == at], None, scores.arms).all():
            values[at] = value
    if len(values) < 2:
        return None
    low, *_, high = sorted(values, key=values.__getitem__)
    parts = [linearized(np.flatnonzero(leaf == at)) for at in (low, high)]
    reach = sensitivity.reach(parts, linearized(np.arange(len(leaf))))
    value = sensitivity.robustness_value(values[high] - values[low], reach)
    return GapSensitivity(value, (min(low, high) + 1, max(low, high) + 1))


def _as_searched(effect: Effect, plan: Plan) -> float | None:
    if plan.settings.is_absolute:
        return effect.estimate
    ratio = effect.ratio if plan.searches_ratios else effect.relative
    return float(np.log(ratio.estimate)) if ratio and ratio.estimate else None


def _benchmark(study: Study, arm: int) -> Benchmark | None:
    """The covariate that would have biased the effect most, had it been hidden."""
    rows = np.flatnonzero(np.isin(study.sample.arm, (0, arm)))
    if not study.modelled:
        return None
    sample = replace(study.sample, features=study.sample.features.select(study.modelled))
    pair = sample if len(rows) == len(sample) else sample.take(rows)
    block = pair.cluster if pair.by_cluster else None if pair.blocking is None else pair.block
    treatment = study.coding.kind.design.exposure(pair)
    shares = sensitivity.partial_shares(pair.features, treatment, pair.outcome, block)
    strengths = sensitivity.strength(*shares)
    at = int(np.lexsort((np.sum(shares, axis=0), strengths))[-1])
    name = study.columns[study.modelled[at]].name
    return Benchmark(name, *(float(each[at]) for each in (strengths, *shares)))
