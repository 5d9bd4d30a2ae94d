"""Each row's chance of treatment, from a blend of logistic regression and boosted trees."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators import trees
from r2p_cli.estimators.base import Features, Sample, folds
from r2p_cli.estimators.blend import blend_weights
from r2p_cli.estimators.dense import Dense
from r2p_cli.estimators.regression import CrossFitted, RegressionTask

# Shrinking the inputs raises the penalty, whose parameter differs between scikit-learn versions.
# These give its default penalty, and 10 and 100 times that.
INPUT_SCALES = (0.1, 0.1**0.5, 1.0)
# Limits of time and memory: 160 MB for the matrix, and 135 columns with their products.
LOGISTIC_UP_TO_CELLS = 20_000_000
PRODUCTS_UP_TO_COLUMNS = 15
PRODUCTS_UP_TO_ROWS = 50_000


@dataclass(frozen=True)
class PropensityFit:
    predict: Callable[[Features], Floats]
    out_of_sample: Floats


def cross_fit_trees(sample: Sample) -> CrossFitted:
    return trees.cross_fit_probability(RegressionTask(sample, sample.arm.astype(float)))


def fit(sample: Sample) -> PropensityFit:
    task = RegressionTask(sample, sample.arm.astype(float))
    cross_fitted = cross_fit_trees(sample)
    boosted = cross_fitted.refit(task.target)
    models = [PropensityFit(lambda rows: boosted.predict(rows)[:, 0], cross_fitted.out_of_sample)]
    dense = Dense.learn(sample.features)
    if len(sample) * len(dense.source) <= LOGISTIC_UP_TO_CELLS:
        models.append(_logistic(task, dense.standardized))
    if 2 <= len(dense.source) <= PRODUCTS_UP_TO_COLUMNS and len(sample) <= PRODUCTS_UP_TO_ROWS:
        # Greedy trees are slow to find an interaction whose columns mean nothing alone.
        models.append(_logistic(task, lambda rows: _with_products(dense.standardized(rows))))
    predictions = [model.out_of_sample for model in models]
    weights, parts = blend_weights(task, predictions), [model.predict for model in models]
    return PropensityFit(
        lambda rows: weights @ np.array([predict(rows) for predict in parts]),
        weights @ np.array(predictions),
    )


def _with_products(matrix: Floats) -> Floats:
    first, second = np.triu_indices(matrix.shape[1])
    return np.hstack([matrix, matrix[:, first] * matrix[:, second]])


def _logistic(task: RegressionTask, inputs: Callable[[Features], Floats]) -> PropensityFit:
    # Late, since a randomized experiment does without scikit-learn, which is slow to import.
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    matrix = inputs(task.sample.features)
    predicted = np.empty((len(INPUT_SCALES), len(matrix)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # cross-fitting judges the result
        for kept, left_out in folds(task.sample.fold):
            for line, scale in zip(predicted, INPUT_SCALES, strict=True):
                model = LogisticRegression().fit(scale * matrix[kept], task.target[kept])
                line[left_out] = model.predict_proba(scale * matrix[left_out])[:, 1]
        best = int(np.argmin([task.loss(line) for line in predicted]))
        scale = INPUT_SCALES[best]
        final = LogisticRegression().fit(scale * matrix, task.target)
    return PropensityFit(
        lambda rows: final.predict_proba(scale * inputs(rows))[:, 1], predicted[best]
    )


def fit_all_arms(sample: Sample) -> PropensityFit:
    """As (rows, arms), from each arm's odds against the control."""
    fits = [(rows, fit(pair)) for rows, pair in sample.pairs()]
    own = [_on_every_row(sample, rows, each) for rows, each in fits]
    models = [each.predict for _, each in fits]
    return PropensityFit(
        lambda rows: _from_pairs([model(rows) for model in models]), _from_pairs(own)
    )


def _on_every_row(sample: Sample, rows: Ints, pair: PropensityFit) -> Floats:
    """The refit serves the other arms' rows, unlike in `fit_among`: it holds no outcome's noise."""
    if len(rows) == len(sample):
        return pair.out_of_sample
    predicted = pair.predict(sample.features)
    predicted[rows] = pair.out_of_sample
    return predicted


def _from_pairs(treated: list[Floats]) -> Floats:
    odds = np.column_stack(
        [np.ones(len(treated[0])), *(p / np.maximum(1 - p, 1e-12) for p in treated)]
    )
    return odds / odds.sum(axis=1, keepdims=True)
