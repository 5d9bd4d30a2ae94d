"""Tests of whether new rows behave as the old ones did. Both sides carry sampling error."""

import numpy as np
from scipy.special import betainc, betaincinv, ndtr

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.inference.estimate import Estimate, satterthwaite


def change_p_value(old: Estimate, new: Estimate) -> float:
    df = satterthwaite([(old.variance, old.df), (new.variance, new.df)])
    return Estimate(new.value - old.value, old.variance + new.variance, df).p_value()


def share_p_value(
    old_share: float, old_rows: int, old_clusters: float, inside: Mask, cluster: Ints | None
) -> float:
    """Two-sided: has the share of rows in a subgroup moved? `old_clusters` is effective."""
    share, size, _ = _rate(inside, None, cluster)
    correlation = 0.0 if cluster is None else _intraclass_correlation(inside, cluster)
    old_size = old_rows / (1 + (old_rows / old_clusters - 1) * correlation)
    rise = _rise_p_value(share, size, old_share * old_size + 1, (1 - old_share) * old_size)
    fall = _rise_p_value(1 - share, size, (1 - old_share) * old_size + 1, old_share * old_size)
    return min(2 * min(rise, fall), 1.0)


def miss_p_value(
    miss_rate: float, calibration: float, missed: Mask, weight: Floats | None, cluster: Ints | None
) -> float:
    """One-sided: do outcomes fall outside their interval more often than they should?

    Given its calibration rows, a conformal interval's miss rate is a Beta variable.
    """
    rate, size, design_effect = _rate(missed, weight, cluster)
    total = calibration / design_effect + 1
    beyond = max(miss_rate * total, 1.0)
    return _rise_p_value(rate, size, beyond, max(total - beyond, 1.0))


def _rate(hits: Mask, weight: Floats | None, cluster: Ints | None) -> tuple[float, float, float]:
    """The weighted rate, its effective number of rows, and the design effect of the clusters."""
    rate = float(np.average(hits, weights=weight))
    size = len(hits) if weight is None else float(weight.sum() ** 2 / (weight @ weight))
    design_effect = 1.0
    if cluster is not None:
        # What these rows show is too low when no large cluster happens to be among the hits.
        sizes = np.bincount(cluster)
        design_effect = 1 + (float(sizes @ sizes) / len(hits) - 1) * _intraclass_correlation(
            hits, cluster
        )
        terms = (hits - rate) * (1.0 if weight is None else weight)
        if terms.any():
            shown = np.square(np.bincount(cluster, terms)).sum() / (terms @ terms)
            design_effect = max(design_effect, float(shown))
    return rate, size / design_effect, design_effect


def _intraclass_correlation(hits: Mask, cluster: Ints) -> float:
    """The correlation within a cluster, with every cluster counting alike."""
    sizes, counts = np.bincount(cluster), np.bincount(cluster, hits)
    sizes, counts = sizes[sizes > 1], counts[sizes > 1]
    if not len(sizes):
        return 0.0
    rate = float(np.mean(counts / sizes))
    if rate in (0, 1):
        return 1.0
    disagreement = np.mean(counts * (sizes - counts) / (sizes * (sizes - 1)))
    return float(np.clip(1 - disagreement / (rate * (1 - rate)), 0, 1))


def _rise_p_value(rate: float, size: float, first: float, second: float) -> float:
    """The upper tail of a beta-binomial, for counts that need not be whole."""
    if rate == 0:
        return 1.0
    z = np.linspace(-7, 7, 561)
    rates = betaincinv(first, max(second, 1e-9), ndtr(z))
    tails = betainc(rate * size, (1 - rate) * size + 1, rates)
    return min(float(np.average(tails, weights=np.exp(-z * z / 2))), 1.0)
