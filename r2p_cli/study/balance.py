"""How strongly a covariate goes with the treatment."""

import numpy as np
from scipy.special import chdtrc, ndtr

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Sample
from r2p_cli.partition.binning import bin_column

BALANCE_BINS = 6
LEAST_EXPECTED = 5  # rows of each arm in a bin, for the normal approximation to hold
DETERMINES_FROM = 0.95  # of the misses that guessing the larger arm makes


def column_p_values(sample: Sample) -> Floats:
    """For each column, the p-value of "the arms differ only as their chances explain"."""
    p_values = np.ones(len(sample.features.levels))
    for _, pair in sample.pairs():
        columns = zip(pair.features.values.T, pair.features.levels, strict=True)
        own = [_p_value(values, levels, pair) * (sample.arms - 1) for values, levels in columns]
        p_values = np.minimum(p_values, own)
    return p_values


def association_z(signal: Floats, sample: Sample) -> float:
    """A score test of whether a number is higher in the treated arm of two."""
    centered, propensity = signal - signal.mean(), sample.propensity[:, 1]
    terms = centered * (sample.arm - propensity)
    variance = float((centered * centered) @ (propensity * (1 - propensity)))
    if sample.cluster is not None:
        variance = max(variance, float(np.square(np.bincount(sample.cluster, terms)).sum()))
    return float(terms.sum() / np.sqrt(variance)) if variance > 0 else 0.0


def determines_treatment(values: Floats, levels: int, arm: Ints, cluster: Ints | None) -> bool:
    """Whether other rows with a like value all but give away each row's arm."""
    codes = bin_column(values, levels, most=int(np.clip(len(arm) // 5, 4, 255))).codes
    sign = 2.0 * arm - 1
    own = sign
    if cluster is not None:  # a trait of the cluster would give it away through its own rows
        cells = np.unique(cluster.astype(np.int64) * 256 + codes, return_inverse=True)[1]
        own = np.bincount(cells, sign)[cells]
    votes = np.bincount(codes, sign)[codes] - own + 0.5 * np.sign(sign.sum() + 0.5)
    misses = np.count_nonzero(votes * sign < 0)
    return bool(misses <= (1 - DETERMINES_FROM) * min(arm.sum(), len(arm) - arm.sum()))


def _p_value(values: Floats, levels: int, sample: Sample) -> float:
    """The best of a trend and of each bin against the rest, corrected for their number."""
    bins = bin_column(values, levels, most=BALANCE_BINS)
    counts, share = np.bincount(bins.codes), float(sample.arm.mean())
    rarer = np.minimum(counts, len(sample) - counts) * min(share, 1 - share)
    tested = np.flatnonzero(rarer >= LEAST_EXPECTED)
    if not len(tested):
        return 1.0
    if np.count_nonzero(counts) == 2:
        tested = tested[:1]
    z = [association_z((bins.codes == code).astype(float), sample) for code in tested]
    if bins.ordered and bins.count > 2:
        trend = np.where(bins.codes == bins.count, (bins.count - 1) / 2, bins.codes)
        z.append(association_z(trend, sample))
    p_values = [len(z) * 2 * ndtr(-np.abs(z).max())]
    if not bins.ordered and len(tested) > BALANCE_BINS:  # many categories, each a little off
        p_values.append(chdtrc(len(tested), np.square(z).sum()))
    return float(min(min(p_values) * len(p_values), 1.0))
