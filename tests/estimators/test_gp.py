from dataclasses import replace

import numpy as np
import pytest

from r2p_cli.estimators import archive, gp
from r2p_cli.estimators.base import Features, Sample, contrast, observed
from r2p_cli.estimators.gp_kernel import TrainingRows
from r2p_cli.estimators.gp_tuning import objective

pytestmark = pytest.mark.slow


def trial(rows=60, columns=3, noise=0.1, effect=lambda x: np.tanh(2 * x[:, 0]), arms=2, seed=0):
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=(rows, columns)), rng.integers(arms, size=rows)
    outcome = np.sin(x[:, 1]) + arm * effect(x) + noise * rng.normal(size=rows)
    features = Features(x, (0,) * columns)
    return Sample(features, outcome, arm, arms, np.full((rows, 2), 0.5), np.arange(rows) % 5)


def root_mean_square(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("arms", [1, 2])
@pytest.mark.parametrize("cluster", [None, np.arange(30) // 4])
def test_the_gradient_matches_finite_differences(arms, cluster):
    sample = trial(30, arms=arms)
    rows = TrainingRows(
        sample.features.values, sample.arm - (arms - 1) / 2, sample.outcome, cluster
    )
    vector = np.random.default_rng(1).normal(-0.5, 0.6, size=7 + 4 * 3)
    differences = [
        (objective(vector + step, rows)[0] - objective(vector - step, rows)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(vector))
    ]
    np.testing.assert_allclose(objective(vector, rows)[1], differences, rtol=1e-4, atol=1e-5)


def slow_covariance(kernel, x, side, other_x, other_side):
    total = 4 + 4 * side * other_side
    total += (kernel.slope[0] ** 2 + side * other_side * kernel.slope[1] ** 2) @ (x * other_x)
    for (mean, gap), scales in zip(kernel.loading, kernel.relevance, strict=True):
        closeness = np.exp(-np.sum((scales * (x - other_x)) ** 2) / 2)
        total += (mean + gap * side) * (mean + gap * other_side) * closeness
    return total


def slow_out_of_sample(model, sample, trained):
    """Solve afresh for every row, on the training rows outside its group."""
    x, side = model.dense.standardized(sample.features), sample.arm - 0.5
    group = np.arange(len(x)) if sample.cluster is None else sample.cluster
    predicted = np.full((len(x), 2), model.center)
    for kernel in model.kernels:
        signal = np.array(
            [
                [
                    [slow_covariance(kernel, a, s, b, t) for b, t in zip(x, side, strict=True)]
                    for a in x
                ]
                for s in (-0.5, 0.5)
            ]
        )
        full = signal[sample.arm, np.arange(len(x))] + np.diag(kernel.noise[sample.arm] ** 2)
        if sample.cluster is not None:
            full += kernel.noise[2] ** 2 * np.equal.outer(group, group)
        for row in range(len(x)):
            rest = trained[group[trained] != group[row]]
            weights = np.linalg.solve(full[np.ix_(rest, rest)], sample.outcome[rest] - model.center)
            predicted[row] += signal[:, row, rest] @ weights / len(model.kernels)
    return predicted


@pytest.mark.parametrize("max_rows", [30, 22])
@pytest.mark.parametrize("cluster", [None, 7 * (np.arange(30) % 13)])
def test_both_arms_match_a_slow_leave_out(monkeypatch, cluster, max_rows):
    monkeypatch.setattr(gp, "MAX_ROWS", max_rows)
    monkeypatch.setattr(gp, "CHUNK_ROWS", 7)
    sample = replace(trial(30), cluster=cluster)
    fit = gp.fit(sample)
    trained = gp.subsample(sample.arm, max_rows, np.random.default_rng(sample.seed))
    assert len(fit.predictor.x) == max_rows
    expected = slow_out_of_sample(fit.predictor, sample, trained)
    np.testing.assert_allclose(fit.out_of_sample, expected, atol=1e-6)


def test_it_finds_a_smooth_effect_among_useless_columns():
    fit, fresh = gp.fit(trial(150, 12)), trial(1000, 12, seed=1)
    predicted = fit.predictor.predict(fresh.features)
    assert root_mean_square(contrast(predicted) - np.tanh(2 * fresh.features.values[:, 0])) < 0.12


def test_on_noise_it_invents_little_effect_and_its_residuals_are_fair():
    spreads, ratios = [], []
    for seed in range(6):
        both = trial(1150, 10, noise=1, effect=lambda x: 0.3, seed=seed)
        sample, fresh = both.take(np.arange(150)), both.take(np.arange(150, 1150))
        fit = gp.fit(sample)
        predicted = fit.predictor.predict(fresh.features)
        spreads.append(contrast(predicted).std())
        own = root_mean_square(sample.outcome - observed(fit.out_of_sample, sample.arm))
        ratios.append(own / root_mean_square(fresh.outcome - observed(predicted, fresh.arm)))
    assert np.mean(spreads) < 0.15
    assert np.mean(ratios) > 0.9


def test_one_arm_is_plain_regression():
    fit, fresh = gp.fit(trial(80, arms=1)), trial(200, arms=1, noise=0, seed=1)
    assert fit.out_of_sample.shape == (80, 1)
    assert root_mean_square(fit.predictor.predict(fresh.features)[:, 0] - fresh.outcome) < 0.12


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_outcomes_units_do_not_matter(unit):
    sample = trial()
    scaled = gp.fit(replace(sample, outcome=unit * (sample.outcome + 50)))
    np.testing.assert_allclose(
        scaled.out_of_sample / unit - 50, gp.fit(sample).out_of_sample, atol=0.01
    )


@pytest.mark.parametrize(
    "outcome_of",
    [lambda x: np.full(len(x), 0.1), lambda x: 1.0 * (x[:, 0] > 0), lambda x: 3 * x[:, 0]],
    ids=["constant", "binary", "linear"],
)
def test_repeated_rows_without_noise_are_reproduced(outcome_of):
    sample = trial(12).take(np.arange(120) % 12)
    sample = replace(sample, outcome=outcome_of(sample.features.values))
    predicted = observed(gp.fit(sample).out_of_sample, sample.arm)
    np.testing.assert_allclose(predicted, sample.outcome, atol=0.01)


def test_a_subsample_keeps_the_smaller_arm():
    arm = (np.arange(1000) < 30).astype(int)
    kept = gp.subsample(arm, 100, np.random.default_rng(0))
    assert (len(np.unique(kept)), arm[kept].sum()) == (100, 30)


def test_gaps_and_categories_fit_the_same_twice_and_restore_exactly():
    sample = trial()
    values = sample.features.values.copy()
    values[:, 2], values[::7, 0] = np.arange(60) % 3, np.nan
    sample = replace(sample, features=Features(values, (0, 0, 4)))
    model = gp.fit(sample).predictor
    payload = archive.to_bytes(model)
    assert payload == archive.to_bytes(gp.fit(sample).predictor)
    restored = archive.from_bytes(payload, allow_pickle=False)
    assert np.isfinite(model.predict(sample.features)).all()
    assert np.array_equal(restored.predict(sample.features), model.predict(sample.features))
