import numpy as np
import pytest
from scipy import stats

from r2p_cli.inference import drift


def test_misses_follow_the_beta_binomial():
    missed = np.arange(400) < 25
    expected = stats.betabinom.sf(24, 400, 5, 195)
    assert drift.miss_p_value(5 / 200, 199, missed, None, None) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("size", [1, 25])
def test_a_steady_share_raises_few_alarms_even_in_clusters(size):
    rng, alarms = np.random.default_rng(0), 0
    cluster = np.arange(2000) // size
    for _ in range(400):
        old, new = (rng.random((2, 2000 // size)) < 0.3)[:, cluster]
        alarms += drift.share_p_value(old.mean(), 2000, new, cluster if size > 1 else None) <= 0.05
    assert 0.01 <= alarms / 400 <= 0.07


def test_a_moved_share_is_seen():
    assert drift.share_p_value(0.3, 2000, np.arange(2000) < 760, None) < 1e-5
    assert drift.share_p_value(0.3, 2000, np.zeros(100, bool), None) < 1e-5
    assert drift.share_p_value(1.0, 2000, np.ones(100, bool), None) == 1
