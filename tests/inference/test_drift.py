import numpy as np
import pytest
from scipy import stats

from r2p_cli.inference import drift


def test_misses_follow_the_beta_binomial():
    missed = np.arange(400) < 25
    expected = stats.betabinom.sf(24, 400, 5, 195)
    assert drift.miss_p_value(5 / 200, 199, missed, None, None) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "unevenness"), [(1, 0), (25, 0), (8, 1.2)])
def test_a_steady_share_raises_few_alarms_even_in_clusters(size, unevenness):
    rng, p_values = np.random.default_rng(0), []

    def draw(count):
        sizes = np.ceil(size * rng.lognormal(0, unevenness, count)).astype(int)
        cluster = np.repeat(np.arange(count), sizes)
        return (rng.random(count) < 0.2)[cluster], cluster, sizes.sum() ** 2 / (sizes @ sizes)

    for _ in range(600):
        (old, _, effective), (new, cluster, _) = draw(150), draw(40)
        p_values.append(
            drift.share_p_value(old.mean(), len(old), effective, new, cluster if size > 1 else None)
        )
    assert 0 < np.mean(np.array(p_values) <= 0.05) <= 0.06
    assert np.mean(np.array(p_values) <= 0.005) <= 0.01


def test_a_moved_share_is_seen():
    assert drift.share_p_value(0.3, 2000, 2000, np.arange(2000) < 760, None) < 1e-5
    assert drift.share_p_value(0.3, 2000, 2000, np.zeros(100, bool), None) < 1e-5
    assert drift.share_p_value(1.0, 2000, 2000, np.ones(100, bool), None) == 1
