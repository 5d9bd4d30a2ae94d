"""Which model predicts a row may depend on its fold, but never on its arm."""

from dataclasses import replace

import numpy as np
import pytest

from r2p_cli.estimators.base import Features, Sample, fit_among
from r2p_cli.estimators.registry import fit_estimator, fit_on_columns


def twins(arms, units=60, effect=0.0):
    """Each unit is a cluster with one row in every arm, and the same covariates in all of them."""
    rng = np.random.default_rng(0)
    unit, arm = np.divmod(np.arange(units * arms), arms)
    x = rng.normal(size=(units, 3))[unit]
    y = x[:, 0] + effect * arm * x[:, 1] + rng.normal(size=units)[unit] + rng.normal(size=len(x))
    odds = np.exp(0.3 * np.outer(x[:, 2], np.arange(arms)))
    propensity = odds / odds.sum(axis=1, keepdims=True)
    return Sample(Features(x, (0, 0, 0)), y, arm, arms, propensity, unit % 5, unit)


def assert_alike(predicted, arms):
    by_unit = predicted.reshape(-1, arms, predicted.shape[1])
    assert np.ptp(by_unit, axis=1).max() < 1e-5
    assert by_unit[:, 0].std(axis=0).min() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arms", "effect"),
    [
        ("auto_all_rows", 4, 0.0),
        ("auto_all_rows", 3, 3.0),  # so large that the baseline is fitted again
        ("auto", 3, 0.0),
        ("gp", 3, 0.0),
        ("boosted", 3, 0.0),
        ("xgboost", 2, 0.0),
        ("xgboost", 3, 0.0),
        ("forest", 2, 0.0),
    ],
)
def test_rows_that_differ_only_in_their_arm_are_predicted_alike(name, arms, effect):
    assert_alike(fit_estimator(twins(arms, effect=effect), name).out_of_sample, arms)


@pytest.mark.parametrize("name", ["auto_all_rows", "xgboost"])
def test_so_they_are_by_a_regression_on_some_rows_and_columns(name):
    sample = twins(2)
    pooled = replace(sample, arm=0 * sample.arm, arms=1, propensity=np.ones((len(sample), 1)))
    rows = np.flatnonzero(sample.arm == 0)
    fitted = fit_among(pooled, rows, lambda own: fit_on_columns(own, [2, 0], name, False))
    assert_alike(fitted.out_of_sample, 2)


def test_a_fold_with_no_training_rows_is_predicted_too():
    sample = twins(3)
    kept = (sample.arm == 2) | ~np.isin(sample.fold, [1, 4])
    predicted = fit_estimator(sample.take(np.flatnonzero(kept)), "boosted").out_of_sample
    assert np.abs(predicted).max() < np.abs(sample.outcome).max()
