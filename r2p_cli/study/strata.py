"""Whether the share treated differs between groups of rows, and propensities that follow it."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, expit, logit

from r2p_cli.arrays import Floats, Ints

ONE_ARM_SHARE = 0.9  # of rows in groups with a single arm, for groups to count as randomized whole


def uneven_shares_p_value(
    group: Ints, arm: Ints, propensity: Floats, cluster: Ints | None
) -> float:
    """Do two independent units of one group share an arm more often than their chances explain?"""
    gap: Any = arm - propensity
    spread: Any = propensity * (1 - propensity)
    if cluster is not None:  # a cluster's rows within a group are one unit
        pairs = group.astype(np.int64) * (int(cluster.max()) + 1) + cluster
        _, first, unit = np.unique(pairs, return_index=True, return_inverse=True)
        group, gap, spread = group[first], np.bincount(unit, gap), np.bincount(unit, spread)

    def pair_sums(values: Floats) -> Floats:
        return np.bincount(group, values) ** 2.0 - np.bincount(group, values**2)

    variances = 2 * max(pair_sums(spread), pair_sums(gap**2), key=np.sum)
    if variances.sum() <= 1e-9:
        return 1.0
    z = pair_sums(gap).sum() / np.sqrt(variances.sum())
    freedom = variances.sum() ** 2 / (variances @ variances)  # the effective number of groups
    return float(chdtrc(freedom, max(freedom + z * np.sqrt(2 * freedom), 0)))


def randomized_whole(group: Ints, arm: Ints) -> bool:
    sizes, treated = np.bincount(group), np.bincount(group, arm)
    shared, one_arm = sizes > 1, (treated == 0) | (treated == sizes)
    return bool(sizes[shared & one_arm].sum() >= ONE_ARM_SHARE * sizes[shared].sum())


def match_group_shares(propensity: Floats, arm: Ints, group: Ints) -> Floats:
    """Shift each group's log odds until its chances add up to its number treated."""
    odds, treated = logit(propensity), np.bincount(group, arm)
    for _ in range(12):
        propensity = expit(odds)
        slope = np.bincount(group, propensity * (1 - propensity)) + 1e-9
        odds += np.clip((treated - np.bincount(group, propensity)) / slope, -1, 1)[group]
    return expit(odds)
