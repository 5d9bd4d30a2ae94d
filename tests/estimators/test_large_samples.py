"""The short cuts that a large sample takes."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.designs import step, usual_baseline
from r2p_cli.estimators import boosted, pairwise, tree_inputs, trees
from r2p_cli.estimators.archive import from_bytes, to_bytes
from r2p_cli.estimators.base import Features, Sample, contrast
from r2p_cli.estimators.effects_only import effects_only
from r2p_cli.estimators.regression import RegressionTask


def sample_of(x, outcome, arm, arms=2, levels=None):
    features = Features(x, levels or (0,) * x.shape[1])
    even = np.full((len(x), arms), 1 / arms)
    return Sample(features, outcome, arm, arms, even, np.arange(len(x)) % 2)


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=(50_000, 6)), rng.integers(2, size=50_000)
    return sample_of(x, usual_baseline(x) + arm * step(x) + rng.normal(size=len(x)), arm)


@pytest.mark.slow
def test_the_mean_of_the_folds_is_accurate_and_a_model_for_streaming_nearly_so(large):
    x = np.random.default_rng(1).normal(size=(20_000, 6))
    truth, fresh = (
        np.column_stack([usual_baseline(x), usual_baseline(x) + step(x)]),
        Features(x, (0,) * 6),
    )
    averaged, refitted = (boosted.fit(replace(large, unseen=n)).predictor for n in (0, 10**9))
    assert (len(averaged.parts), len(refitted.parts)) == (3, 2)
    errors = [each.predict(fresh) - truth for each in (averaged, refitted)]
    losses = [1 + np.mean(each**2) for each in errors]  # with the noise, as in the intervals
    assert losses[0] <= losses[1] < 1.02 * losses[0]
    rounds = [each.parts[0].booster.num_boosted_rounds() for each in (averaged, refitted)]
    assert rounds[1] < rounds[0]
    assert np.mean(contrast(errors[1]) ** 2) < 1.5 * np.mean(contrast(errors[0]) ** 2)
    restored = from_bytes(to_bytes(averaged), allow_pickle=False)
    assert np.array_equal(restored.predict(fresh), averaged.predict(fresh))


def test_a_rare_flag_and_a_rare_category_keep_their_bins(monkeypatch):
    monkeypatch.setattr(tree_inputs, "SHARED_EDGES_FROM", 20)
    x = np.zeros((20_000, 3))
    x[:100, 0], x[100:200, 1], x[:, 2] = 1, 2, np.nan
    outcome = 5 * x[:, 0] - 2 * x[:, 1]
    sample = sample_of(x, outcome, np.zeros(len(x), int), 1, (0, 3, 0))
    predicted = trees.cross_fit_baseline(RegressionTask(sample, outcome)).out_of_sample
    assert predicted == pytest.approx(outcome, abs=0.1)


def test_effects_alone_are_those_of_the_whole_model(large):
    few = large.take(np.arange(3_000))
    few = replace(few, arm=np.arange(3_000) // 2 % 3, arms=3, propensity=np.full((3_000, 3), 1 / 3))
    whole = pairwise.fit(boosted.fit, few).predictor
    lean = effects_only(whole)
    assert [len(pair.parts) for pair in lean.models] == [1, 1]
    ours, theirs = (np.diff(each.predict(few.features)) for each in (lean, whole))
    assert ours == pytest.approx(theirs, abs=1e-12)


@pytest.mark.slow
def test_a_subgroup_too_small_for_a_folds_leaf_keeps_its_effect(large):
    x = large.features.values
    inside = x[:, 0] > np.quantile(x[:, 0], 0.988)
    outcome = 2 * large.arm * inside + np.random.default_rng(2).normal(size=len(x))
    predicted = boosted.fit(replace(large, outcome=outcome)).predictor.predict(large.features)
    assert contrast(predicted)[inside].mean() > 1.5


def test_folds_are_not_prepared_for_use_where_propensities_vary(large, monkeypatch):
    monkeypatch.setattr(trees, "AVERAGED_FROM", 0)
    monkeypatch.delattr(trees.xgb.Booster, "__getitem__")
    few, chance = large.take(np.arange(1_000)), np.linspace(0.4, 0.6, 1_000)
    few = replace(few, propensity=np.column_stack([1 - chance, chance]))
    assert len(boosted.fit(few).predictor.parts) == 2
