"""Tests of whether groups of rows differ in their effects, where the groups are given."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc, ndtri

from r2p_cli.arrays import Floats, Mask
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.estimate import Estimate, hotelling_p_value
from r2p_cli.inference.means import ArmMeans

# What the search of one column costs, as a number of independent tests. Few, since its cuts and
# its trend are much alike, and their evidence is averaged.
TESTS_PER_COLUMN = 3


def pattern_p_value(held_out: ArmMeans, searched: ArmMeans, contrasts: Sequence[Contrast]) -> float:
    """One test that the subgroups differ, aimed along the pattern seen in discovery.

    The contrast is fixed before any held-out outcome is read and sums to zero, so the test holds
    its level whenever all effects are equal. Spending one degree of freedom, on one side, it has
    more power than an F test, and a pattern that comes back reversed does not pass.
    """
    expected, sizes = _effects(searched, contrasts), searched.sizes
    centered = expected - np.average(expected, axis=1, weights=sizes, keepdims=True)
    return _along(held_out, sizes * centered, contrasts)


def split_p_value(
    held_out: ArmMeans, searched: ArmMeans, contrasts: Sequence[Contrast], left: Mask, right: Mask
) -> float:
    """The same test for the two sides of one split."""
    weights = side_weights(searched.sizes, left) - side_weights(searched.sizes, right)
    return _along(held_out, np.outer(_effects(searched, contrasts) @ weights, weights), contrasts)


def side_weights(sizes: Floats, side: Mask) -> Floats:
    return sizes * side / sizes[side].sum()


def interaction_p_value(means: ArmMeans, contrasts: Sequence[Contrast]) -> float | None:
    """The Wald test that all groups have the same effects, allowing for estimated variances."""
    groups = len(means.groups)
    if groups < 2 or not all(map(means.is_defined, contrasts)):
        return None
    against_first = np.kron(np.eye(groups)[1:] - np.eye(groups)[0], np.eye(len(contrasts)))
    gaps = against_first @ _effects(means, contrasts).T.ravel()
    covariance = means.effect_covariance(contrasts)
    precision = np.linalg.pinv(against_first @ covariance @ against_first.T, hermitian=True)
    wald, tests = max(float(gaps @ precision @ gaps), 0.0), len(gaps)
    per_df = np.array([[1 / means.effect(g, c).df for c in contrasts] for g in range(groups)])
    if means.groups[0].sums.clusters is not None:  # they may span the groups: Hotelling's T squared
        df = max(1 / per_df.mean(), tests)
        return hotelling_p_value(wald, tests, df)
    shares = against_first.T @ precision @ against_first @ covariance
    return _welch_james(wald, tests, shares, per_df.mean(axis=1))


def _welch_james(wald: float, tests: int, shares: Floats, per_df: Floats) -> float:
    """Johansen's (1980) form of it, which with two arms is Welch's analysis of variance.

    The diagonal blocks of `shares` are the groups' parts in the variance of the gaps. The small
    groups have most of that, so theirs are the degrees of freedom that count.
    """
    width = len(shares) // len(per_df)
    blocks = [shares[at : at + width, at : at + width] for at in range(0, len(shares), width)]
    noise = float(per_df @ [np.trace(own @ own) + np.trace(own) ** 2 for own in blocks]) / 2
    if noise <= 0:  # no variance at all
        return 1.0
    scale = tests + 2 * noise - 6 * noise / (tests + 2)
    return float(fdtrc(tests, tests * (tests + 2) / (3 * noise), wald / scale))


def outlier_p_values(groups: Sequence[ArmMeans], contrasts: Sequence[Contrast]) -> Floats:
    """That each of many groups has the typical effect, corrected for their number (Bonferroni).

    Typical is the median row's group's: a mean would make all others differ from one outlier.
    """
    sizes, p_values = np.array([group.sizes[0] for group in groups]), np.ones(len(groups))
    for contrast in contrasts:
        effects = [group.effect(0, contrast) for group in groups]
        values, variances = np.array([(each.value, each.variance) for each in effects]).T
        order = np.argsort(values)
        typical = values[order[np.searchsorted(sizes[order].cumsum(), sizes.sum() / 2)]]
        # A median's variance is about pi / 2 times that of the mean.
        of_median = np.pi / 2 * float(sizes**2 @ variances) / sizes.sum() ** 2
        own = [Estimate(e.value - typical, e.variance + of_median, e.df).p_value() for e in effects]
        p_values = np.minimum(p_values, own)
    return np.minimum(p_values * len(groups) * len(contrasts), 1)


def holm(p_values: Sequence[float]) -> list[float]:
    """P-values corrected so that the chance of any false claim stays at the level asked."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return corrected.tolist()


def detectable_difference(
    std_error: float, held_out_share: float, discovery_z: float, alpha: float
) -> float:
    """The gap between two halves of the rows that is found and confirmed about 4 times in 5."""
    margin = float(ndtri(0.85))  # each of the two hurdles must be cleared a little more often
    to_find = (discovery_z + margin) / np.sqrt(1 - held_out_share)
    to_confirm = (float(ndtri(1 - alpha)) + margin) / np.sqrt(held_out_share)
    return float(2 * std_error * max(to_find, to_confirm))


def detectable_on_all_rows(std_error: float, columns: int, alpha: float) -> float:
    """The same gap, where one test on all rows allows for the search."""
    needed = -ndtri(alpha / (2 * TESTS_PER_COLUMN * columns))
    return float(2 * std_error * (needed + ndtri(0.8)))


def _effects(means: ArmMeans, contrasts: Sequence[Contrast]) -> Floats:
    """As (contrasts, groups). A ratio that one group lacks tells nothing of the pattern."""
    return np.array(
        [[c.value(own) if means.is_defined(c) else 0 for own in means.value] for c in contrasts]
    )


def _along(means: ArmMeans, weights: Floats, contrasts: Sequence[Contrast]) -> float:
    weights = weights * [[means.is_defined(contrast)] for contrast in contrasts]
    largest = np.abs(weights).max()
    return means.combined(weights / largest, contrasts).p_positive() if largest > 0 else 1.0
