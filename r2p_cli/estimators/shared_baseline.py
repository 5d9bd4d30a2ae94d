"""Fit one baseline for both arms, then the effect on what it leaves (the R-learner).

Two separate arm models each miss the baseline in their own way, and their difference passes
that off as effect. A shared baseline's error cancels.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Fit, Predictor, Sample, contrast
from r2p_cli.estimators.blend import Blend, blend_weights, by_arm, level
from r2p_cli.estimators.regression import CrossFitted, Regression, RegressionTask, winsorize
from r2p_cli.model.records import Part

# The share of the residual variance that varying effects explain. A second pass doubles the time,
# and below this it could take at most 5% off the baseline's noise.
SECOND_PASS_FROM = 0.1
SCOUTED_FROM = SECOND_PASS_FROM / 2  # a scout sees only part of the effects


@dataclass
class Learners:
    baseline: dict[str, Regression]
    effect: dict[str, Regression]
    # These join only once the effects have proved large.
    large_effect: dict[str, Regression] = field(default_factory=dict)
    # Models of the effect that read the arms' outcomes, and so need no baseline.
    direct: dict[str, Callable[[Sample], CrossFitted]] = field(default_factory=dict)
    prior: dict[str, float] | None = None  # for the effect's blend
    # A quick look for large effects. Taking them out at once mostly spares the second pass.
    scout: Regression | None = None


@dataclass(frozen=True)
class _Stage:
    """The candidates for the baseline or for the effect, and how they are mixed."""

    cross_fitted: dict[str, CrossFitted]
    weights: dict[str, float]
    out_of_sample: Floats  # for the sample's rows, and then for those outside


def fit(sample: Sample, learners: Learners, whole: Mapping[str, Fit]) -> Fit:
    """`whole` are models of both baseline and effect, already fitted, to blend with the rest."""
    share, own = float(sample.arm.mean()), slice(len(sample))
    ready = {name: _with_outside(fit, sample) for name, fit in whole.items()}
    levels = {name: level(each, share) for name, each in ready.items()}
    effects = {name: contrast(each) for name, each in ready.items()}
    if sample.arms == 1:
        baseline = _stage(RegressionTask(sample, sample.outcome), learners.baseline, levels)
        return _finish(sample, whole, [(baseline, sample.outcome)], baseline.out_of_sample[:, None])

    propensity = np.concatenate(
        [each.propensity[:, 1] for each in (sample, sample.outside) if each]
    )
    offset = sample.arm - share
    flat = np.full(len(propensity), offset @ sample.outcome / (offset @ offset))
    pilot = next(iter(effects.values()), flat)
    if learners.scout and not whole:
        pilot = _scouted(sample, flat, learners.scout)
    direct = {name: learn(sample) for name, learn in learners.direct.items()}
    for _ in range(2):
        baseline = _stage(
            RegressionTask(sample, sample.outcome - offset * pilot[own]), learners.baseline, levels
        )
        expected = baseline.out_of_sample + (propensity - share) * pilot
        task = _effect_task(sample, baseline.out_of_sample[own], pilot[own])
        for_effect = learners.effect | ({} if pilot is flat else learners.large_effect)
        effect = _stage(task, for_effect, effects, learners.prior, direct)
        # Large effects are noise to the first baseline. Once known, they can be taken out.
        explained = _explained(task, effect.out_of_sample[own], pilot[own]) > SECOND_PASS_FROM
        pilot = effect.out_of_sample
        if not explained:
            break
    predicted = by_arm(expected - (propensity - share) * pilot, pilot, share, 2)
    targets = [(baseline, sample.outcome - offset * pilot[own]), (effect, task.target)]
    return _finish(sample, whole, targets, predicted)


def _with_outside(fit: Fit, sample: Sample) -> Floats:
    if sample.outside is None:
        return fit.out_of_sample
    return np.vstack([fit.out_of_sample, fit.of_outside(sample.outside)])


def _effect_task(sample: Sample, baseline: Floats, pilot: Floats) -> RegressionTask:
    residual = sample.outcome - baseline - (sample.arm - sample.arm.mean()) * pilot
    arm_residual = sample.arm - sample.propensity[:, 1]
    return RegressionTask(sample, pilot + winsorize(residual) / arm_residual, arm_residual**2)


def _explained(task: RegressionTask, effect: Floats, pilot: Floats) -> float:
    """The share of what the pilot leaves."""
    return 1 - task.loss(effect) / task.loss(pilot) if task.loss(pilot) else 0.0


def _scouted(sample: Sample, flat: Floats, scout: Regression) -> Floats:
    own = flat[: len(sample)]
    rest = sample.outcome - (sample.arm - sample.arm.mean()) * own
    task = _effect_task(sample, scout(RegressionTask(sample, rest)).out_of_sample, own)
    effect = scout(task)
    is_large = _explained(task, effect.out_of_sample, own) > SCOUTED_FROM
    return effect.with_outside if is_large else flat


def _stage(
    task: RegressionTask,
    learners: Mapping[str, Regression],
    ready: Mapping[str, Floats],
    prior: Mapping[str, float] | None = None,
    direct: Mapping[str, CrossFitted] | None = None,
) -> _Stage:
    cross_fitted = {name: learn(task) for name, learn in learners.items()} | dict(direct or {})
    predictions = {name: own.with_outside for name, own in cross_fitted.items()} | dict(ready)
    tilt = [prior.get(name, 1.0) for name in predictions] if prior else []
    weights = blend_weights(task, [each[: len(task.target)] for each in predictions.values()], tilt)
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
    return Fit(blend, predicted[: len(sample)], parts, predicted[len(sample) :])
