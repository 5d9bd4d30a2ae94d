"""Intervals and tests against known truth, with a deliberately poor outcome model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from r2p_cli.inference.contrasts import LOG, against_control
from r2p_cli.inference.group_tests import holm, interaction_p_value, pattern_p_value
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.outliers import outlier_variance
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums

pytestmark = pytest.mark.slow

DIFFERENCE, RATIO = against_control(2), against_control(2, LOG)
RUNS = 1000


def average_effect(sums, outlier=0.0):
    return ArmMeans.of([sums], outlier).effect(0, DIFFERENCE[0])


def scored(y, arm, weight=None, cluster=None):
    return Scores(np.zeros((len(y), 2)), y.astype(float)[:, None], arm.astype(int), weight, cluster)


def tiny(rng):
    arm = np.arange(30) < 5
    return scored(rng.normal(0, 1 + 2 * arm) + arm, arm), 1.0


def rare_events(rng):
    arm = rng.random(500) < 0.15
    return scored(rng.random(500) < 0.01 + 0.01 * arm, arm), 0.01


def confounded(rng):
    x = rng.normal(size=600)
    chance = 1 / (1 + np.exp(-0.7 * x))
    arm = rng.random(600) < chance
    return scored(
        x + arm + rng.normal(size=600),
        arm,
        1 / np.where(arm, chance, 1 - chance),
    ), 1.0


def few_uneven_clusters(rng):
    cluster = np.repeat(np.arange(12), rng.integers(3, 60, 12))
    arm = cluster % 2
    return scored(
        arm + rng.normal(size=12)[cluster] + rng.normal(size=len(arm)), arm, None, cluster
    ), 1.0


def rare_buyers(rng):
    """Sessions of users, a tenth of them treated. Nearly all sales come from a few users."""
    user = np.repeat(
        np.arange(400), np.minimum(np.ceil(rng.lognormal(1, 1.3, 400)), 500).astype(int)
    )
    chance = np.where(rng.random(400) < 0.06, 0.6, 0.003)[user]
    return scored(rng.random(len(user)) < chance, (np.arange(400) % 10 > 0)[user], None, user), 0.0


RARE = [rare_events, rare_buyers]


@pytest.mark.parametrize("draw", [tiny, confounded, few_uneven_clusters, *RARE])
def test_intervals_cover(draw):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(RUNS):
        rows, truth = draw(rng)
        outlier = outlier_variance(rows, draw in RARE)
        low, high = average_effect(Sums.of(rows), outlier).interval(0.05)
        covered += low <= truth <= high
    assert 0.93 <= covered / RUNS <= (1.0 if draw in RARE else 0.985)


def test_without_a_model_it_is_welchs_test():
    rows, _ = tiny(np.random.default_rng(0))
    welch = stats.ttest_ind(
        rows.residual[rows.arm == 1, 0], rows.residual[rows.arm == 0, 0], equal_var=False
    )
    effect = average_effect(Sums.of(rows))
    assert (effect.df, effect.p_value()) == pytest.approx((welch.df, welch.pvalue))


def test_it_matches_the_textbook_aipw_mean():
    rng = np.random.default_rng(0)
    arm = np.arange(5000) % 4 == 0
    rows = Scores(rng.normal(size=(5000, 2)), rng.normal(size=(5000, 1)), arm.astype(int))
    scores = [
        e + (r / 0.25 if a else -r / 0.75)
        for e, r, a in zip(np.diff(rows.predicted)[:, 0], rows.residual[:, 0], arm, strict=True)
    ]
    effect = average_effect(Sums.of(rows))
    assert effect.value == pytest.approx(np.mean(scores))
    assert effect.std_error == pytest.approx(stats.sem(scores), rel=0.01)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(("gap", "least", "most"), [(0, 0.03, 0.07), (1, 0.9, 1), (-1, 0, 0.002)])
def test_the_pattern_test_holds_its_level_and_has_power(clustered, gap, least, most):
    rng, confirmed = np.random.default_rng(1), 0
    leaf, site = np.arange(600) % 3, np.arange(600) // 20
    for _ in range(RUNS):
        arm = site % 2 if clustered else rng.integers(2, size=600)
        y = (
            arm * (1 + gap * (leaf == 2))
            + rng.normal(size=600)
            + clustered * rng.normal(size=30)[site]
        )
        rows = scored(y, arm, None, site if clustered else None)
        means = ArmMeans.of([Sums.of(rows.take(leaf == number)) for number in range(3)])
        searched = replace(means, value=np.array([[0, 0], [0, 0.1], [0, 1.0]]))
        confirmed += pattern_p_value(means, searched, DIFFERENCE) <= 0.05
    assert least <= confirmed / RUNS <= most


def test_holm():
    assert holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])


@pytest.mark.parametrize("clusters", ["none", "span the groups", "lie within them"])
def test_interaction_p_values_are_uniform(clusters):
    rng, site, p_values = np.random.default_rng(2), np.arange(720) // 12, []
    group = site // 2 % 3 if clusters == "lie within them" else np.arange(720) % 3
    for _ in range(RUNS):
        arm = rng.integers(2, size=720) if clusters == "none" else site % 2
        shared = (clusters != "none") * rng.normal(size=60)[site]
        y = arm + group + (1 + group) * rng.normal(size=720) + shared
        rows = scored(y, arm, None, None if clusters == "none" else site)
        means = ArmMeans.of([Sums.of(rows.take(group == number)) for number in range(3)])
        p_values.append(interaction_p_value(means, DIFFERENCE))
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert 0.03 <= np.mean(np.array(p_values) <= 0.05) <= 0.07


@pytest.mark.parametrize("outcome", ["rare", "common", "spend"])
def test_relative_intervals_cover(outcome):
    rng, covered = np.random.default_rng(3), []
    for _ in range(RUNS):
        arm = rng.integers(2, size=800)
        y = 1.0 * (rng.random(800) < (0.02 if outcome == "rare" else 0.3) * (1 + 0.5 * arm))
        rows = scored(y * rng.lognormal(0, 1, 800) if outcome == "spend" else y, arm)
        means = ArmMeans.of([Sums.of(rows)], outlier_variance(rows, outcome != "spend"))
        if means.is_defined(RATIO[0]):
            low, high = means.effect(0, RATIO[0]).interval(0.05)
            covered.append(low <= np.log(1.5) <= high)
    assert 0.93 <= np.mean(covered) <= 0.99
