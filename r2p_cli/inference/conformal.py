"""Intervals for one unit's effect, calibrated on a subgroup's out-of-sample residuals."""

from typing import NamedTuple

import numpy as np

from r2p_cli.inference.distribution import Distribution

ROUNDING = 1e-9  # so that a rank that is a whole number is not pushed to the next


class ConformalQuantile(NamedTuple):
    quantile: float  # of the absolute residuals
    miss_rate: float  # the chance that a new outcome falls beyond it
    size: float  # effective rows behind it


def rows_for_full_guarantee(alpha: float, arms: int) -> int:
    """With fewer held-out rows in an arm, the conformal rank does not exist."""
    return int(np.ceil(arms / alpha - 1 - ROUNDING))


def arm_quantile(own: Distribution, miss_rate: float) -> ConformalQuantile:
    """The conformal quantile of one arm, or its largest residual if the rows are too few."""
    (sizes, share), size = own.ranked(absolute=True), own.effective_size
    # The new row's own weight is unknown: it stands in with that of a typical row.
    reached = share.cumsum() * size / (size + 1)
    index = min(int(np.searchsorted(reached, 1 - miss_rate - ROUNDING)), len(sizes) - 1)
    return ConformalQuantile(float(sizes[index]), float(1 - reached[index]), size)


def stated_coverage(bands: list[ConformalQuantile], alpha: float) -> float:
    """By the union bound, which needs no independence between the two outcomes."""
    missed = sum(max(band.miss_rate, alpha / len(bands)) for band in bands)
    # Rounded down, since it is a promise.
    return max(float(np.floor((1 - missed) * 1e4 + 1e-6) / 1e4), 0.0)


def tight_half_width(control: Distribution, treated: Distribution, alpha: float) -> float:
    """A quantile of |treated residual - control residual| over all pairs, without the pairs.

    The share of pairs within a distance takes two sorted searches; bisection finds the distance.
    """
    (first, first_share), (second, second_share) = control.ranked(), treated.ranked()
    running = np.concatenate([[0.0], second_share.cumsum()])
    # As in a conformal rank, leave room for the new unit to be the most extreme.
    room = 1 / min(control.effective_size, treated.effective_size)
    level = min((1 - alpha) * (1 + room), 1.0) - ROUNDING
    low, high = 0.0, float(max(second[-1] - first[0], first[-1] - second[0]))
    for _ in range(30):
        middle = (low + high) / 2
        within = running[np.searchsorted(second, first + middle, "right")]
        within -= running[np.searchsorted(second, first - middle, "left")]
        low, high = (low, middle) if first_share @ within >= level else (middle, high)
    return high
