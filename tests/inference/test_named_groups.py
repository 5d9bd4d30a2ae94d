"""The interaction test and the shrunken estimates, against oracles and known truth."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.oneway import anova_generic

from benchmarks.named.draws import null_p_value, shrinkage_errors
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.group_tests import interaction_p_value
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.shrinkage import TYPICAL_SPREAD, shrink
from r2p_cli.inference.sums import Sums


def test_the_test_of_means_is_welchs():
    group = np.repeat(range(4), [200, 30, 9, 7])
    y = np.random.default_rng(0).normal(group / 2, 1 + group)
    scores = Scores(np.zeros((len(y), 1)), y[:, None], np.zeros(len(y), int))
    found = interaction_p_value(ArmMeans.of(Sums.by_group(scores, group, 4)), against_control(1))
    parts = [y[group == at] for at in range(4)]
    moments = np.array([(each.mean(), each.var(ddof=1), len(each)) for each in parts]).T
    assert found == pytest.approx(anova_generic(*moments, use_var="unequal").pvalue)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["yes/no, 25% to 10%", "log-normal, tripled"])
def test_small_groups_raise_no_false_alarms(outcome):
    """With each group's own variance, about 14% of these would."""
    rng = np.random.default_rng(0)
    p_values = [null_p_value(rng, outcome, [300, 20, 20, 20, 20, 20]) for _ in range(200)]
    assert np.mean(np.array(p_values) <= 0.05) <= 0.06


def test_shrinking_is_the_posterior_that_sampling_gives():
    estimates, errors = np.array([0.3, -0.2, 1.5, 0.1]), np.array([0.2, 0.3, 0.6, 0.25])
    rng, draws = np.random.default_rng(0), 200_000
    spread = np.abs(rng.standard_cauchy((draws, 1))) * TYPICAL_SPREAD / np.sqrt(sum(errors**-2))
    mean, total = rng.uniform(-4, 4, (draws, 1)), spread**2 + errors**2
    weights = stats.norm.pdf(estimates, mean, np.sqrt(total)).prod(axis=1)
    share = spread**2 / total
    effects = rng.normal(mean + share * (estimates - mean), np.sqrt(share) * errors)
    ends = np.quantile(effects, [0.05, 0.95], axis=0, weights=weights, method="inverted_cdf")
    sampled = np.column_stack([weights @ effects / weights.sum(), *ends])
    assert shrink(estimates, errors, 0.1) == pytest.approx(sampled, abs=0.025)


@pytest.mark.parametrize("unit", [1e-120, 1.0, 1e120])
def test_a_clear_gap_stands_in_any_unit(unit):
    found = shrink(unit * np.array([0.0, 500]), unit * np.ones(2), 0.05) / unit
    assert found.ravel() == pytest.approx([0, -1.96, 1.96, 500, 498.04, 501.96], abs=0.02)


def test_groups_that_share_errors_are_known_no_better_than_the_whole():
    _, low, high = shrink(np.zeros(30), np.ones(30), 0.05, overall_error=0.9).T
    assert min(high - low) > 0.95 * 2 * 1.96 * 0.9


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0, 6])
def test_shrunken_estimates_lie_nearer_the_truth(gap):
    rng = np.random.default_rng(gap)
    errors = np.hstack([each for _ in range(40) for each in shrinkage_errors(rng, gap)])
    plain, shrunken, covered = errors.mean(axis=1)
    assert shrunken < 0.7 * plain
    assert covered > 0.93
