import numpy as np
import pytest

from r2p_cli.adding import add_up
from r2p_cli.inference.conformal import arm_quantile
from r2p_cli.inference.distribution import Distribution


def plainly_rounded(values):
    fraction, exponent = np.frexp(np.abs(values))
    return np.copysign(np.ldexp(np.ceil(fraction * 2048) / 2048, exponent), values)


@pytest.mark.parametrize("rows", [0, 7, 200_000])
@pytest.mark.parametrize("extra", [[], [0.0, -0.0, 1.0, -2.0, 1e-200, 1e200]])
def test_rounding_agrees_with_its_plain_twin(rows, extra):
    rng = np.random.default_rng(0)
    values = np.append(rng.standard_t(3, rows), extra)
    weights = rng.random(len(values))
    fast = Distribution.of(values, weights).bounded()
    distinct, place = np.unique(plainly_rounded(values), return_inverse=True)
    ours, own_place = np.unique(fast.values, return_inverse=True)
    assert ours.tolist() == distinct.tolist()
    assert np.bincount(own_place, fast.weights) == pytest.approx(np.bincount(place, weights))


@pytest.mark.slow
def test_merged_quantiles_err_only_on_the_wide_side_in_bounded_room():
    residuals = np.random.default_rng(1).standard_t(3, 1_000_000)
    batches = np.array_split(residuals, 37)
    merged = add_up(Distribution.of(each, np.ones(len(each))).bounded() for each in batches)
    exact = Distribution.of(residuals, np.ones(len(residuals)))
    assert len(merged.values) < 40_000
    for miss_rate in (0.5, 0.025, 0.001):
        ratio = arm_quantile(merged, miss_rate).quantile / arm_quantile(exact, miss_rate).quantile
        assert 1 <= ratio <= 1.001
