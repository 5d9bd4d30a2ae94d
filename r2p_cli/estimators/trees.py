"""Boosted regression trees (xgboost), stopped where the cross-fitted loss is least.

The shapes follow one rule: more rows bear deeper trees and longer steps. `most_rounds` only bounds
the time, and `least_gain` is the share of the loss that ten more rounds must remove to be worth it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xgboost as xgb

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, State, folds, predict_outside
from r2p_cli.estimators.regression import CrossFitted, RegressionTask
from r2p_cli.estimators.subset import Subset
from r2p_cli.estimators.tree_inputs import THREADS_PAY_FROM, TreeInputs, float32_of

ROUNDS_PER_CHECK = 10  # a check predicts every row, and one round moves the loss less than noise
PATIENCE = 2  # checks without a real gain: one alone is often chance
# On a large sample the mean of the two folds' baselines is at least as accurate as a refit, and
# costs no training. It is twice as slow to apply, so a refit pays where far more rows are to be
# scored. Effects are always refitted: in half the rows, a small subgroup cannot fill a leaf.
AVERAGED_FROM = 40_000  # rows
REFIT_PAYS_FROM = 5  # times the sample
# Each tree is run on every streamed row. In a randomized study, ten that remove under this share of
# the baseline's loss would narrow the intervals by half as much, and do nothing else.
STREAMED_LEAST_GAIN = 3e-3


@dataclass(frozen=True)
class Trees:
    booster: xgb.Booster
    origin: Floats  # per column
    shift: float  # of the target
    scale: float
    kind: str = "trees"

    def __post_init__(self) -> None:
        self.booster.set_param({"nthread": 1})

    @cached_property
    def _on_all_threads(self) -> xgb.Booster:
        """A copy, since setting a parameter would break a prediction under way in a thread."""
        booster = xgb.Booster(model_file=self.booster.save_raw("ubj"))
        booster.set_param({"nthread": 0})
        return booster

    def predict(self, features: Features) -> Floats:
        booster = self._on_all_threads if features.values.size >= THREADS_PAY_FROM else self.booster
        raw = booster.inplace_predict(float32_of(features, self.origin))
        return (self.shift + self.scale * raw.astype(float)).reshape(-1, 1)

    def state(self) -> State:
        return {
            "booster": np.frombuffer(self.booster.save_raw("ubj"), np.uint8),
            "origin": self.origin,
            "target": np.array([self.shift, self.scale]),
        }


def restore(state: State) -> Trees:
    booster = xgb.Booster(model_file=bytearray(state["booster"].tobytes()))
    shift, scale = state["target"]
    return Trees(booster, state["origin"], float(shift), float(scale))


def fit(sample: Sample) -> Fit:
    """Regress the outcome on the covariates, whatever the arm."""
    cross_fitted = cross_fit_baseline(RegressionTask(sample, sample.outcome))
    own, outside = cross_fitted.out_of_sample[:, None], cross_fitted.outside[:, None]
    return Fit(cross_fitted.refit(sample.outcome), own, outside=outside)


def cross_fit_baseline(task: RegressionTask) -> CrossFitted:
    rows = len(task.target)
    shape = {"max_depth": 3, "eta": 0.15, "subsample": 0.8, "min_child_weight": 3}
    if rows >= 1_000:
        shape = {"max_depth": 4, "eta": 0.2, "min_child_weight": 10}
    if rows >= 30_000:
        shape = {"max_depth": 5, "eta": 0.3, "min_child_weight": 30}
    is_averaged = rows > AVERAGED_FROM and rows * REFIT_PAYS_FROM > task.sample.unseen
    if task.sample.unseen > rows > AVERAGED_FROM and not np.ptp(task.sample.propensity[:, -1]):
        return _cross_fit(task, shape, 300, STREAMED_LEAST_GAIN, is_averaged, is_frugal=True)
    return _cross_fit(task, shape, most_rounds=300, least_gain=1e-3, keeps_folds=is_averaged)


def cross_fit_effect(task: RegressionTask) -> CrossFitted:
    """Effects are simpler than outcomes and buried in more noise: shallow trees, big leaves."""
    rows = len(task.target)
    shape = {"max_depth": 2, "eta": 0.06, "subsample": 0.5, "min_child_weight": max(rows / 60, 3)}
    if rows >= 10_000:
        shape = {"max_depth": 3, "eta": 0.1, "min_child_weight": 2 * np.sqrt(rows)}
    # A real effect removes little of the loss, so a gain counts from half of one row's share of it.
    return _cross_fit(task, shape, most_rounds=300, least_gain=min(0.5 / rows, 1e-3))


def cross_fit_bagged(task: RegressionTask) -> CrossFitted:
    """An average of small trees that keep only significant splits: made for sharp subgroups."""
    rows, columns = task.sample.features.values.shape
    shape = {
        "num_parallel_tree": 24,  # enough to smooth the cuts, at the cost of a short boosting run
        "eta": 1.0,
        "max_depth": 3,
        "subsample": 0.7,
        "min_child_weight": min(rows / 25, 2.2 * np.sqrt(rows)),
        # On a target of unit size a split's gain is its z squared, and noise grows with columns.
        "gamma": 2.5 + 2 * np.log(columns),
    }
    return _cross_fit(task, shape, most_rounds=1, least_gain=0)


def cross_fit_probability(task: RegressionTask) -> CrossFitted:
    """A leaf's weight is the sum of p(1 - p), so 5 asks for about five rows of its rarer arm."""
    shape = {"objective": "binary:logistic", "max_depth": 3, "eta": 0.15, "min_child_weight": 5}
    return _cross_fit(task, shape, most_rounds=150, least_gain=5e-4)


def cross_fit_hazard(task: RegressionTask) -> CrossFitted:
    """The target is events over exposure, and the weight that exposure."""
    least = max(len(task.target) / 40, 20)  # a leaf's weight grows with its expected events
    shape = {"objective": "count:poisson", "max_depth": 2, "eta": 0.15, "min_child_weight": least}
    return _cross_fit(task, shape | {"base_score": 1.0}, most_rounds=100, least_gain=1e-6)


def _settings(sample: Sample, inputs: TreeInputs, shape: dict[str, Any]) -> dict[str, Any]:
    return {
        "max_bin": inputs.bins,
        "nthread": inputs.threads,
        "seed": sample.seed,
        # Before xgboost 3.3, all models in a process share one random stream without this.
        "seed_per_iteration": True,
        "max_cat_threshold": 32,  # half of xgboost's default, against overfitting many categories
        **shape,
    }


def _cross_fit(
    task: RegressionTask,
    shape: dict[str, Any],
    most_rounds: int,
    least_gain: float,
    keeps_folds: bool = False,
    is_frugal: bool = False,
) -> CrossFitted:
    """Boost all folds in step, so that they stop together on their joint loss.

    If frugal, stop at the first check without a real gain, and leave out its rounds.
    """
    sample, weight, runs, trained = task.sample, task.weights(), [], []
    shift, scale = 0.0, 1.0
    if "objective" not in shape:  # xgboost works in float32: a target of unit size suits that
        shift, scale = float(task.target.mean()), float(task.target.std()) or 1.0
    label = (task.target - shift) / scale
    for kept, left_out in folds(sample.fold):
        inputs = TreeInputs.for_rows(sample, kept, label, weight)
        train, test = (inputs.matrix(rows, label, weight) for rows in (kept, left_out))
        booster = xgb.Booster(_settings(sample, inputs, shape), [train, test])
        runs.append((booster, train, test, left_out))
        trained.append((booster, inputs))
    best_loss, best_rounds, best, stale = np.inf, 0, task.target, 0
    stride = min(ROUNDS_PER_CHECK, most_rounds)
    for rounds in range(stride, most_rounds + 1, stride):
        predicted = np.empty(len(task.target))
        for booster, train, test, left_out in runs:
            for number in range(rounds - stride, rounds):
                booster.update(train, number)
            predicted[left_out] = booster.predict(test)
        predicted = shift + scale * predicted
        loss = task.loss(predicted)
        stale = 0 if loss < best_loss * (1 - least_gain) else stale + 1
        if stale and is_frugal:
            break
        if loss < best_loss:
            best_loss, best_rounds, best = loss, rounds, predicted
        if stale == PATIENCE:
            break

    def model(booster: xgb.Booster, inputs: TreeInputs) -> Predictor:
        trees = Trees(booster, inputs.origin, shift, scale)
        return trees if inputs.columns is None else Subset(trees, inputs.columns)

    def refit(target: Floats) -> Predictor:
        every_row = np.arange(len(target)), (target - shift) / scale, weight
        own = TreeInputs.for_rows(sample, *every_row)
        booster = xgb.train(_settings(sample, own, shape), own.matrix(*every_row), best_rounds)
        return model(booster, own)

    def of_folds() -> Iterator[Predictor]:
        return (model(booster[:best_rounds], own) for booster, own in trained)

    outside = predict_outside(sample, of_folds())[:, 0]
    if not keeps_folds or inputs.columns is not None:
        trained.clear()  # a booster holds buffers for all its rows
    return CrossFitted(best, outside, refit, lambda: list(of_folds()))
