"""Compare each subgroup on new rows with what the model recorded."""

from dataclasses import replace

import numpy as np

from r2p_cli.arrays import Ints
from r2p_cli.inference import drift
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.scores import Scores
from r2p_cli.model.evaluation import CoverageCheck, EffectCheck, ShareCheck, SubgroupCheck
from r2p_cli.model.records import Effect, FittedModel, Subgroup, arm_keys
from r2p_cli.scoring.scorer import ScoredRows
from r2p_cli.scoring.totals import Totals
from r2p_cli.study.passes.sampling import number_clusters
from r2p_cli.study.sample_size import are_enough
from r2p_cli.workflow.ratios import complete_overall

# How the allowed rate of false alarms is divided. The subgroups' effects matter most.
EFFECT_BUDGET, OTHER_BUDGETS = 0.4, 0.2


def compare_overall(model: FittedModel, totals: Totals, measure: Measure) -> EffectCheck:
    """A shift in every subgroup shows here long before it does in any one."""
    sums = totals.overall
    if model.overall_is_adjusted is False:
        sums = replace(totals.weighted or totals.plain, events=sums.events)
    new = complete_overall(measure.effect(sums), sums, measure)
    return _effect(model, model.overall, new, measure.alpha * OTHER_BUDGETS)


def are_the_same_rows(model: FittedModel, totals: Totals) -> bool:
    """Whether every subgroup has just the count and the means that it had in the fit."""
    for old, new in zip(model.subgroups, totals.leaves, strict=True):
        means = [old.arms[key].mean for key in arm_keys(model.labels)]
        if new.tested.n != old.n or not np.allclose(
            new.outcomes[0], means * new.outcomes[1], 1e-9, 0
        ):
            return False
    return True


def compare_subgroups(
    model: FittedModel,
    totals: Totals,
    rows: ScoredRows,
    leaf: Ints,
    measure: Measure,
    has_estimator: bool,
) -> list[SubgroupCheck]:
    """Effects are of all rows. Shares and coverage are tested on the `rows` in memory."""
    old_rows, level = model.rows.used, measure.alpha / len(model.subgroups)
    old_clusters = model.cluster.effective_count if model.cluster else old_rows
    scores = replace(rows.scores, cluster=number_clusters(rows.scores.cluster))
    effects, checks = _new_effects(totals, measure), []
    for number, (old, new) in enumerate(zip(model.subgroups, totals.leaves, strict=True)):
        inside, before = leaf == number, old.n / old_rows
        effect = _effect(model, old.effect, effects.get(number), level * EFFECT_BUDGET)
        moved = drift.share_p_value(before, old_rows, old_clusters, inside, scores.cluster)
        share = ShareCheck(
            before, new.tested.n / totals.plain.n, moved, moved <= level * OTHER_BUDGETS
        )
        is_covered = has_estimator and old.individual and inside.any()
        coverage = _coverage(old, scores.take(inside), model.labels, level) if is_covered else None
        checks.append(SubgroupCheck(old.id, old.rule, new.tested.n, effect, share, coverage))
    return checks


def _new_effects(totals: Totals, measure: Measure) -> dict[int, Effect]:
    tested = enumerate(leaf.tested for leaf in totals.leaves)
    usable = {at: sums for at, sums in tested if are_enough(sums.rows, sums.clusters_by_arm())}
    effects = measure.effects(measure.means(list(usable.values()))) if usable else []
    return dict(zip(usable, effects, strict=True))


def _effect(model: FittedModel, old: Effect, new: Effect | None, level: float) -> EffectCheck:
    if new is None:
        return EffectCheck(old, None, None, False)
    pairs = zip(old.by_arm(model.labels), new.by_arm(model.labels), strict=True)
    p_values = [drift.change_p_value(*map(_estimate, pair)) for pair in pairs]
    p_value = min(min(p_values) * len(p_values), 1.0)
    return EffectCheck(old, new, p_value, p_value <= level)


def _estimate(effect: Effect) -> Estimate:
    return Estimate(effect.estimate, effect.std_error**2, effect.degrees_of_freedom)


def _coverage(old: Subgroup, rows: Scores, labels: tuple[str, ...], level: float) -> CoverageCheck:
    """An effect is never observed, but each outcome should lie in its own arm's interval."""
    p_values, expected, observed = [], 0.0, 0.0
    for number, name in enumerate(arm_keys(labels)):
        own, band = rows.take(rows.arm == number), old.arms[name]
        if not len(own):
            continue
        quantile, miss_rate, size = (
            v or 0.0 for v in (band.quantile, band.miss_rate, band.calibration_size)
        )
        missed = np.abs(own.residual[:, 0]) > quantile * (1 + 1e-9)
        p_values.append(drift.miss_p_value(miss_rate, size, missed, own.weights, own.cluster))
        expected += (1 - miss_rate) * len(own) / len(rows)
        observed += (1 - float(np.average(missed, weights=own.weights))) * len(own) / len(rows)
    p_value = min(min(p_values) * len(p_values), 1.0)
    return CoverageCheck(expected, observed, p_value, p_value <= level * OTHER_BUDGETS)
