"""Shrink the estimates of one column's groups towards each other: a normal hierarchical model.

The groups' true effects are drawn around a common mean, which has a flat prior, with a spread that
has a half-Cauchy prior. Given the spread all is normal, so the posterior is a mixture over a grid.
"""

import numpy as np
from scipy.special import ndtr

from r2p_cli.arrays import Floats

# The prior's median spread, in standard errors of the common mean: twice the effect that a study is
# planned for. A narrower prior gains little where nothing varies, and flattens a real modifier.
TYPICAL_SPREAD = 6.0
SPREADS = 120  # on the grid, which is even in the logarithm: steps of a tenth, as a rule
BEYOND = 300.0  # the grid passes the prior's median and the estimates' range by this factor
HALVINGS = 30  # of the search for a quantile, which is then right to eight digits


def shrink(estimates: Floats, errors: Floats, alpha: float, overall_error: float = 0.0) -> Floats:
    """As (groups, 3): each posterior mean, and the ends of its central interval.

    Groups that share clusters share errors, so their mean is known no better than `overall_error`.
    """
    unit = errors.min() / np.sqrt(np.square(errors.min() / errors).sum())
    centre = np.median(estimates)
    seen, variances = (estimates - centre) / unit, np.square(errors / unit)
    reach = BEYOND * max(TYPICAL_SPREAD, np.ptp(seen))
    spreads = np.geomspace(TYPICAL_SPREAD / BEYOND, reach, SPREADS)[:, None]
    precisions = 1 / (variances + spreads**2)
    total = precisions.sum(axis=1, keepdims=True)
    mean = (precisions * seen).sum(axis=1, keepdims=True) / total
    deviance = (precisions * (seen - mean) ** 2 - np.log(precisions)).sum(axis=1, keepdims=True)
    prior = spreads / (1 + (spreads / TYPICAL_SPREAD) ** 2)  # of the logarithm
    weights = prior * np.exp((deviance.min() - deviance) / 2) / np.sqrt(total)
    weights /= weights.sum()
    pull, shared = variances * precisions, max((overall_error / unit) ** 2 - 1, 0)
    means = seen + pull * (mean - seen)
    deviations = np.sqrt(pull * spreads**2 + pull**2 * (1 / total + shared))
    ends = [_quantile(weights, means, deviations, share) for share in (alpha / 2, 1 - alpha / 2)]
    return centre + unit * np.column_stack([(weights * means).sum(axis=0), *ends])


def _quantile(weights: Floats, means: Floats, deviations: Floats, share: float) -> Floats:
    """Of each column's mixture of normals."""
    low, high = (means - 10 * deviations).min(axis=0), (means + 10 * deviations).max(axis=0)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        is_below = (weights * ndtr((middle - means) / deviations)).sum(axis=0) < share
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2
