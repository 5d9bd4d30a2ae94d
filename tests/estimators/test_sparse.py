from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn.linear_model import lasso_path

from r2p_cli.estimators import archive, linear, sparse, trees
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.estimators.registry import fit_estimator
from r2p_cli.estimators.regression import RegressionTask
from r2p_cli.estimators.sparse import posterior

pytestmark = pytest.mark.slow

LEVELS = (0, 0, 0, 0, 0, 0, 10)
SURFACES = {
    "step": lambda x: 1.0 * (x[:, 0] > 0.4),
    "curve": lambda x: np.tanh(x[:, 0]),
    "set of categories": lambda x: 1.0 * np.isin(x[:, 6], [1, 4, 5, 8]),
    "gap": lambda x: 1.0 * np.isnan(x[:, 5]),
    "set times gap": lambda x: np.isin(x[:, 6], [1, 4, 5, 8]) * (1 + 2.0 * np.isnan(x[:, 5])),
    "product alone": lambda x: 0.5 * np.sign(x[:, 1] * x[:, 2]),
    "many slopes": lambda x: 0.2 * x[:, :5].sum(axis=1),
}


def covariates(rows, rng):
    values = np.column_stack([rng.normal(size=(rows, 6)), rng.integers(9, size=rows)])
    values[rng.random(rows) < 0.2, 5] = np.nan
    return Features(values, LEVELS)


def task_of(features, target):
    rows = len(features)
    arm, fold = np.zeros(rows, np.int8), np.arange(rows) % 4
    return RegressionTask(Sample(features, target, arm, 1, np.ones((rows, 1)), fold), target)


def wide_task(signal):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(120, 1_500))
    return task_of(Features(values, (0,) * 1_500), signal * values[:, 1_234] + rng.normal(size=120))


@pytest.mark.parametrize("surface", SURFACES.values(), ids=SURFACES)
def test_it_learns_each_shape_in_noise_and_survives_saving(surface):
    rng = np.random.default_rng(0)
    features, fresh = covariates(1_500, rng), covariates(1_000, rng)
    target = surface(features.values) + rng.normal(size=1_500)
    model = sparse.cross_fit(task_of(features, target)).refit(target)
    predicted, truth = model.predict(fresh), surface(fresh.values)
    assert np.mean((predicted[:, 0] - truth) ** 2) < 0.15 * truth.var()
    restored = archive.from_bytes(archive.to_bytes(model), allow_pickle=False)
    assert np.array_equal(restored.predict(fresh), predicted)


def test_it_makes_little_of_a_rare_and_skewed_noise():
    spreads = []
    for rng in map(np.random.default_rng, range(8)):
        features = covariates(2_000, rng)
        target = (rng.random(2_000) < 0.03) * rng.lognormal(size=2_000)
        spreads.append(
            sparse.cross_fit(task_of(features, target)).out_of_sample.var() / target.var()
        )
    assert np.mean(spreads) < 3 / 2_000  # what three needless coefficients would cost


@pytest.mark.parametrize("target", [np.zeros(12), np.arange(12.0)])
def test_columns_that_say_nothing_leave_the_mean(target):
    values = np.column_stack([np.full(12, np.nan), np.ones(12), np.zeros(12)])
    features = Features(values, (0, 0, 2))
    model = sparse.cross_fit(task_of(features, target)).refit(target)
    assert model.predict(features) == pytest.approx(target.mean())


def test_the_posterior_over_sets_equals_a_sum_over_every_set():
    sums, weights = np.array([9.0, -4.0, 3.0, -8.0]), np.array([10.0, 20.0, 5.0, 15.0])
    logs, means = [], []
    for share, z, prior in zip(
        posterior.SET_SHARES, posterior.SET_Z, posterior.SET_PRIORS, strict=True
    ):
        for inside in map(np.array, product([0, 1], repeat=4)):
            means.append((inside - share) * z / np.sqrt(50 * share * (1 - share)))
            chance = prior * np.where(inside, share, 1 - share).prod()
            logs.append(np.log(chance) + means[-1] @ sums - means[-1] ** 2 @ weights / 2)
    evidence, values = posterior._sets(
        sums[None, None], weights[None, None], np.full((1, 1, 1), 50)
    )
    assert evidence.item() == pytest.approx(logsumexp(logs))
    assert values[0, 0] == pytest.approx(np.exp(logs - logsumexp(logs)) @ means)


@pytest.mark.parametrize("learn", [sparse.cross_fit, trees.cross_fit_baseline])
def test_screening_sees_no_outcome_of_the_rows_it_predicts(learn):
    task = wide_task(signal=0)
    assert task.loss(learn(task).out_of_sample) > 0.97 * task.target.var()


def test_a_table_wider_than_long_keeps_the_column_that_matters():
    sample = wide_task(signal=2).sample
    predictor = fit_estimator(sample, "auto").predictor
    restored = archive.from_bytes(archive.to_bytes(predictor), allow_pickle=False)
    fresh = replace(sample.features, values=np.random.default_rng(1).normal(size=(200, 1_500)))
    assert np.mean((restored.predict(fresh)[:, 0] - 2 * fresh.values[:, 1_234]) ** 2) < 0.5


def test_the_lasso_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 12)) + rng.normal(size=(200, 1))
    y, penalties = x[:, 0] - x[:, 3] + rng.normal(size=200), np.geomspace(1, 1e-3, 8)
    expected = lasso_path(x, y, alphas=penalties, tol=1e-10)[1]
    path = linear.lasso(x.T @ x / 200, y @ x / 200, penalties)
    assert path == pytest.approx(expected, abs=1e-3)
    assert np.array_equal(path != 0, expected != 0)


def errors_in_two_arms(baseline, effect):
    """Of the effect as learnt from the arms, and from their gap with the true mean taken out."""
    errors = []
    for rng in map(np.random.default_rng, range(12)):
        features, fresh = covariates(2_000, rng), covariates(1_000, rng)
        x, arm = features.values, (rng.random(2_000) < 0.7).astype(np.int8)
        y = baseline(x) + arm * effect(x) + rng.normal(size=2_000)
        sample = Sample(features, y, arm, 2, np.tile([0.3, 0.7], (2_000, 1)), np.arange(2_000) % 2)
        gap = (y - baseline(x) - 0.7 * effect(x)) / (arm - 0.7)
        fits = (
            sparse.cross_fit_arms(sample),
            sparse.cross_fit(RegressionTask(sample, gap, (arm - 0.7) ** 2)),
        )
        predicted = [each.refit(gap).predict(fresh)[:, 0] for each in fits]
        errors.append(np.mean((predicted - effect(fresh.values)) ** 2, axis=1))
    return np.mean(errors, axis=0)


def test_a_modifier_that_moves_one_arm_is_learnt_better_from_that_arm():
    arms, gap = errors_in_two_arms(lambda x: x[:, 1], lambda x: 0.4 * (x[:, 0] > 0.4))
    assert arms < 0.7 * gap


def test_a_column_that_moves_both_arms_alike_is_not_taken_for_a_modifier():
    arms, _ = errors_in_two_arms(lambda x: x[:, 1] + (x[:, 0] > 0.4), lambda x: 0.3 + 0 * x[:, 0])
    assert arms < 0.005
