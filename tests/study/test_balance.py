import numpy as np
import pytest
from scipy.special import chdtrc, ndtr

from r2p_cli.binning import bin_column
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.study.assignment import balance


def plain_p_value(values, levels, sample):
    """One signal for each row, for each bin and for the trend."""
    bins = bin_column(values, levels, most=balance.BALANCE_BINS)
    signals = [bins.codes == code for code in np.unique(bins.codes)]
    signals = signals[:1] if len(signals) == 2 else signals
    if bins.ordered and bins.count > 2:
        signals.append(np.where(np.isnan(values), (bins.count - 1) / 2, bins.codes))
    z = [balance.association_z(signal.astype(float), sample) for signal in signals]
    best = len(z) * 2 * ndtr(-np.abs(z).max())
    return min(2 * min(best, chdtrc(len(z), np.square(z).sum())) if levels else best, 1)


@pytest.mark.parametrize("clustered", [False, True])
def test_balance_from_sums_agrees_with_its_plain_twin(clustered):
    rng, rows = np.random.default_rng(0), 3_000
    cluster = rng.integers(300, size=rows)
    chance = rng.uniform(0.3, 0.7, 300)[cluster]
    arm = (rng.random(300)[cluster] < chance).astype(np.int8)
    number = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows) + 0.3 * arm)
    flag, category = rng.random(rows) < 0.3 + 0.1 * arm, rng.integers(8 + arm)
    features = Features(np.column_stack([number, flag, category]), (0, 0, 10))
    propensity = np.column_stack([1 - chance, chance])
    sample = Sample(features, number, arm, 2, propensity, arm, cluster if clustered else None)
    plain = [
        plain_p_value(*each, sample) for each in zip(features.values.T, (0, 0, 10), strict=True)
    ]
    assert max(plain) < 1
    assert balance.column_p_values(sample) == pytest.approx(plain, rel=1e-9, abs=0)


@pytest.mark.parametrize("share", [0.5, 0.1, 0.01])
@pytest.mark.parametrize(("wrong", "expected"), [(0.02, True), (0.2, False), (1.0, False)])
def test_a_glance_at_a_large_table_changes_no_verdict(share, wrong, expected):
    rng, rows = np.random.default_rng(0), 100_000
    arm = (rng.random(rows) < share).astype(np.int8)
    values = (arm * (rng.random(rows) >= wrong)).astype(float)
    assert balance.determines_treatment(values, 0, arm, None) == expected
