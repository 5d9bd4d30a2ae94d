"""Tests of whether new rows behave as the old ones did. Both sides carry sampling error."""

import numpy as np
from scipy.special import betainc, betaincinv, ndtr

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.inference.effects import Effect, satterthwaite


def change_p_value(old: Effect, new: Effect) -> float:
    freedom = satterthwaite([(old.variance, old.freedom), (new.variance, new.freedom)])
    return Effect(new.estimate - old.estimate, old.variance + new.variance, freedom).p_value()


def share_p_value(old_share: float, old_size: float, inside: Mask, cluster: Ints | None) -> float:
    """Two-sided: has the share of rows in a subgroup moved?"""
    share, size, clustering = _rate(inside, None, cluster)
    old_size /= clustering
    rise = _rise_p_value(share, size, old_share * old_size + 1, (1 - old_share) * old_size)
    fall = _rise_p_value(1 - share, size, (1 - old_share) * old_size + 1, old_share * old_size)
    return min(2 * min(rise, fall), 1.0)


def miss_p_value(
    miss_rate: float, calibration: float, missed: Mask, weight: Floats | None, cluster: Ints | None
) -> float:
    """One-sided: do outcomes fall outside their interval more often than they should?

    Given its calibration rows, a conformal interval's miss rate is a Beta variable.
    """
    rate, size, clustering = _rate(missed, weight, cluster)
    total = calibration / clustering + 1
    beyond = max(miss_rate * total, 1.0)
    return _rise_p_value(rate, size, beyond, max(total - beyond, 1.0))


def _rate(hits: Mask, weight: Floats | None, cluster: Ints | None) -> tuple[float, float, float]:
    """The weighted rate, its effective number of rows, and the design effect of the clusters."""
    rate = float(np.average(hits, weights=weight))
    size = len(hits) if weight is None else float(weight.sum() ** 2 / (weight @ weight))
    clustering = 1.0
    if cluster is not None and 0 < rate < 1:
        terms = (hits - rate) * (1.0 if weight is None else weight)
        clustering = max(float(np.square(np.bincount(cluster, terms)).sum() / (terms @ terms)), 1.0)
    return rate, size / clustering, clustering


def _rise_p_value(rate: float, size: float, first: float, second: float) -> float:
    """The upper tail of a beta-binomial, for counts that need not be whole."""
    if rate == 0:
        return 1.0
    z = np.linspace(-7, 7, 561)
    chances = betaincinv(first, max(second, 1e-9), ndtr(z))
    tails = betainc(rate * size, (1 - rate) * size + 1, chances)
    return min(float(np.average(tails, weights=np.exp(-z * z / 2))), 1.0)
