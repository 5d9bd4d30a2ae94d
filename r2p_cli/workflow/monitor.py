"""Compare each subgroup on new rows with what the model recorded."""

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference import drift
from r2p_cli.inference.effects import Estimate, average_effect
from r2p_cli.inference.heterogeneity import with_intervals
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.model.evaluation import CoverageCheck, EffectCheck, ShareCheck, SubgroupCheck
from r2p_cli.model.records import Effect, FittedModel, Subgroup, arm_keys
from r2p_cli.study.sample_size import can_estimate

# How the allowed rate of false alarms is divided. The subgroups' effects matter most.
EFFECT_BUDGET, OTHER_BUDGETS = 0.4, 0.2


def compare_overall(model: FittedModel, new: Estimate, arms: int) -> EffectCheck:
    """A shift in every subgroup shows here long before it does in any one."""
    alpha = model.settings.alpha
    return _effect(model.overall, with_intervals([new], alpha, arms)[0], alpha * OTHER_BUDGETS)


def are_the_same_rows(model: FittedModel, leaf: Ints, outcome: Floats) -> bool:
    """Whether every subgroup has just the count and the total outcome that it had in the fit."""
    for number, old in enumerate(model.subgroups):
        own, total = outcome[leaf == number], sum(a.n * a.mean for a in old.arms.values())
        if len(own) != old.n or not np.isclose(own.sum(), total, rtol=1e-9, atol=0):
            return False
    return True


def compare_subgroups(
    model: FittedModel, leaf: Ints, scores: Scores, outlier: float, has_estimator: bool
) -> list[SubgroupCheck]:
    alpha, old_rows = model.settings.alpha, model.rows.used
    level = alpha / len(model.subgroups)
    old_clusters = model.cluster.effective_count if model.cluster else old_rows
    effects, checks = _new_effects(leaf, scores, outlier, alpha), []
    for number, old in enumerate(model.subgroups):
        inside = leaf == number
        rows, before = scores.take(inside), old.n / old_rows
        effect = _effect(old.effect, effects.get(number), level * EFFECT_BUDGET)
        moved = drift.share_p_value(before, old_rows, old_clusters, inside, scores.cluster)
        share = ShareCheck(before, float(inside.mean()), moved, moved <= level * OTHER_BUDGETS)
        coverage = _coverage(old, rows, level) if has_estimator and len(rows) else None
        checks.append(SubgroupCheck(old.id, old.rule, len(rows), effect, share, coverage))
    return checks


def _new_effects(leaf: Ints, scores: Scores, outlier: float, alpha: float) -> dict[int, Effect]:
    clusters = 0 if scores.cluster is None else int(scores.cluster.max()) + 1
    estimates = {
        number: average_effect(Sums.of(scores.take(leaf == number), clusters), outlier)
        for number in range(int(leaf.max()) + 1)
        if can_estimate(scores.arm, scores.cluster, leaf == number, scores.arms)
    }
    effects = with_intervals(list(estimates.values()), alpha, scores.arms)
    return dict(zip(estimates, effects, strict=True))


def _effect(old: Effect, new: Effect | None, level: float) -> EffectCheck:
    if new is None:
        return EffectCheck(old, None, None, False)
    both = (
        Estimate(each.estimate, each.std_error**2, each.degrees_of_freedom) for each in (old, new)
    )
    p_value = drift.change_p_value(*both)
    return EffectCheck(old, new, p_value, p_value <= level)


def _coverage(old: Subgroup, rows: Scores, level: float) -> CoverageCheck:
    """An effect is never observed, but each outcome should lie in its own arm's interval."""
    p_values, expected, observed = [], 0.0, 0.0
    for number, name in enumerate(arm_keys(rows.arms)):
        own, band = rows.take(rows.arm == number), old.arms[name]
        if not len(own):
            continue
        missed = np.abs(own.residual) > band.quantile * (1 + 1e-9)
        p_values.append(
            drift.miss_p_value(
                band.miss_rate, band.calibration_size, missed, own.weight, own.cluster
            )
        )
        expected += (1 - band.miss_rate) * len(own) / len(rows)
        observed += (1 - float(np.average(missed, weights=own.weight))) * len(own) / len(rows)
    p_value = min(min(p_values) * len(p_values), 1.0)
    return CoverageCheck(expected, observed, p_value, p_value <= level * OTHER_BUDGETS)
