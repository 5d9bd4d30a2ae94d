"""Fit one baseline for both arms, then the effect on what it leaves (the R-learner).

Two separate arm models each miss the baseline in their own way, and their difference passes
that off as effect. A shared baseline's error cancels.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Fit, Predictor, Sample, contrast
from r2p_cli.estimators.blend import Blend, blend_weights, by_arm, level
from r2p_cli.estimators.regression import CrossFitted, Regression, RegressionTask, winsorize
from r2p_cli.model.records import Part

# The share of the residual variance that varying effects explain. A second pass doubles the time,
# and below this it could take at most 5% off the baseline's noise.
SECOND_PASS_FROM = 0.1


@dataclass(frozen=True)
class _Stage:
    """The candidates for the baseline or for the effect, and how they are mixed."""

    cross_fitted: dict[str, CrossFitted]
    weights: dict[str, float]
    out_of_sample: Floats


def fit(
    sample: Sample,
    for_baseline: Mapping[str, Regression],
    for_effect: Mapping[str, Regression],
    whole: Mapping[str, Fit],
) -> Fit:
    """`whole` are models of both baseline and effect, already fitted, to blend with the rest."""
    share = float(sample.arm.mean())
    levels = {name: level(fit.out_of_sample, share) for name, fit in whole.items()}
    effects = {name: contrast(fit.out_of_sample) for name, fit in whole.items()}
    if sample.arms == 1:
        baseline = _stage(RegressionTask(sample, sample.outcome), for_baseline, levels)
        return _finish(sample, whole, [(baseline, sample.outcome)], baseline.out_of_sample[:, None])

    propensity = sample.propensity[:, 1]
    offset, arm_residual = sample.arm - share, sample.arm - propensity
    flat = np.full(len(sample), offset @ sample.outcome / (offset @ offset))
    pilot = next(iter(effects.values()), flat)
    for _ in range(2):
        baseline = _stage(
            RegressionTask(sample, sample.outcome - offset * pilot), for_baseline, levels
        )
        expected = baseline.out_of_sample + (propensity - share) * pilot
        residual = sample.outcome - expected - arm_residual * pilot
        task = RegressionTask(sample, pilot + winsorize(residual) / arm_residual, arm_residual**2)
        effect = _stage(task, for_effect, effects)
        # Large effects are noise to the first baseline. Once known, they can be taken out.
        explained = task.loss(effect.out_of_sample) < task.loss(pilot) * (1 - SECOND_PASS_FROM)
        pilot = effect.out_of_sample
        if not explained:
            break
    predicted = by_arm(expected - (propensity - share) * pilot, pilot, share, 2)
    targets = [(baseline, sample.outcome - offset * pilot), (effect, task.target)]
    return _finish(sample, whole, targets, predicted)


def _stage(
    task: RegressionTask, learners: Mapping[str, Regression], ready: Mapping[str, Floats]
) -> _Stage:
    cross_fitted = {name: learn(task) for name, learn in learners.items()}
    predictions = {name: own.out_of_sample for name, own in cross_fitted.items()} | dict(ready)
    weights = blend_weights(task, list(predictions.values()))
    mixed = weights @ np.array(list(predictions.values()))
    return _Stage(cross_fitted, dict(zip(predictions, weights.tolist(), strict=True)), mixed)


def _finish(
    sample: Sample, whole: Mapping[str, Fit], stages: list[tuple[_Stage, Floats]], predicted: Floats
) -> Fit:
    """Refit, on all rows, the regressions that earned a weight."""
    shares = {name: np.zeros(2) for stage, _ in stages for name in stage.weights}
    models: list[tuple[Predictor, Floats]] = []
    # Otherwise the baseline's last target differs from its folds' in more than noise.
    is_randomized = not np.ptp(sample.propensity[:, -1])
    for role, (stage, target) in enumerate(stages):
        for name, weight in stage.weights.items():
            shares[name][role] = weight
            if weight and (own := stage.cross_fitted.get(name)):
                final = (own.by_fold() if is_randomized else []) or [own.refit(target)]
                models += [(each, weight / len(final) * np.eye(2)[role]) for each in final]
    models += [(fit.predictor, shares[name]) for name, fit in whole.items() if shares[name].any()]
    weights = np.array([weight for _, weight in models])
    blend = Blend([model for model, _ in models], weights, float(sample.arm.mean()), sample.arms)
    parts = tuple(Part(name, *pair.tolist()) for name, pair in shares.items() if pair.any())
    return Fit(blend, predicted, parts)
