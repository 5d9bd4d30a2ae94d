"""Whether the share treated differs between groups of rows, and propensities that follow it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtr, chdtrc, ndtr, pdtr

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.inference.sums import sum_by_cluster

RAKING_ROUNDS = 60  # only a bound: it stops once the shares match
FEWEST_BLOCKS = 10  # fewer groups are adjusted for one by one, as any category is
LOTTERY_BIAS_Z = 1.0  # equal shares give 0, so a lottery needs no test: only a bias worth mending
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


def is_lottery(group: Ints, arm: Ints, level: float) -> bool:
    """Whether the groups hold both arms more surely than coins would have it, as blocks do."""
    sizes, share = np.bincount(group), arm.mean()
    counts, sizes = np.bincount(group, arm)[sizes > 1], sizes[sizes > 1]
    if len(sizes) < FEWEST_BLOCKS:
        return False
    by_chance = (share**sizes + (1 - share) ** sizes).sum()
    spread = ((counts - sizes * share) ** 2 / (sizes * share * (1 - share))).sum()
    one_arm = np.count_nonzero((counts == 0) | (counts == sizes))
    is_mostly_mixed = one_arm <= len(sizes) * (1 - ONE_ARM_SHARE)
    # A small group's spread is never far below its mean, so the chi-squared errs on the safe side.
    p_value = min(pdtr(one_arm, by_chance), chdtr(len(sizes) - 1, spread))
    return bool(is_mostly_mixed and p_value <= level)


def share_bias_z(group: Ints, arm: Ints, propensity: Floats, outcome: Floats) -> float:
    """Do the groups that treat more than their chances explain differ in their outcomes too?

    This is the gap between comparing within groups and across them (Hausman 1978), in the
    standard errors that it would have if coins had chosen the arms.
    """
    residual = outcome - (np.bincount(arm, outcome) / np.bincount(arm))[arm]
    sizes, spread = np.bincount(group)[group], propensity * (1 - propensity)
    level = np.bincount(group, residual)[group] / sizes
    # Where all groups have the same outcomes, as with a visit's number, their levels show no noise.
    variance = max((level * level) @ spread, residual.var() * (spread / sizes).sum())
    return float(abs(level @ (arm - propensity)) / np.sqrt(variance + 1e-300))


def are_uneven_blocks(group: Ints, pair: Sample, level: float) -> bool:
    """Whether the arms were drawn within these groups, with shares that bias a plain comparison."""
    sizes = np.bincount(group)
    if np.count_nonzero(sizes > 1) < FEWEST_BLOCKS or not pair.has_all_chances:
        return False
    z = share_bias_z(group, pair.arm, pair.propensity[:, 1], pair.outcome)
    if z > LOTTERY_BIAS_Z and is_lottery(group, pair.arm, level):
        return True
    # Shares of a third and two thirds in blocks of nine spread just as coins do.
    sizes = sizes[sizes > 0]
    is_planned = sizes.var() < sizes.mean() / 4 and not randomized_whole(group, pair.arm)
    return bool(is_planned and 2 * ndtr(-z) <= level)


def randomized_whole(group: Ints, arm: Ints) -> bool:
    sizes = np.bincount(group)
    shared, one_arm = sizes > 1, ~is_mixed(group, arm)
    return bool(sizes[shared & one_arm].sum() >= ONE_ARM_SHARE * sizes[shared].sum())


def is_mixed(group: Ints, arm: Ints) -> Mask:
    """For each group, whether it has more than one arm."""
    some_arm = np.zeros(group.max() + 1, int)
    some_arm[group] = arm
    return np.bincount(group, arm != some_arm[group]) > 0


def is_staggered(features: Features, arm: Ints, group: Ints) -> bool:
    """Whether each group switches arm at a point of its own along a column, such as the month."""
    # With fewer rows than this, a group is in order by chance too often.
    rows = (is_mixed(group, arm) & (np.bincount(group) >= 4))[group]
    frame = pl.DataFrame({"group": group[rows], "treated": arm[rows] > 0})
    for values, levels in zip(features.values.T, features.levels, strict=True):
        if levels:
            continue
        value, treated = pl.col("value"), pl.col("treated")
        ordered = (
            frame.with_columns(value=values[rows])
            .group_by("group")
            .agg(
                on=value.filter(treated).min() > value.filter(~treated).max(),
                off=value.filter(treated).max() < value.filter(~treated).min(),
            )
        )
        if len(ordered) >= 6 and max(ordered.select("on", "off").mean().fill_null(0).row(0)) > 0.85:
            return True
    return False


@dataclass(frozen=True)
class ByGroup:
    """A line of numbers for each group's key."""

    keys: Ints
    values: Floats

    @classmethod
    def summed(cls, keys: Ints, values: Floats) -> "ByGroup":
        sums, distinct = sum_by_cluster(values, keys)
        return cls(distinct, sums)

    def __add__(self, other: "ByGroup") -> "ByGroup":
        return ByGroup.summed(
            np.append(self.keys, other.keys), np.vstack([self.values, other.values])
        )

    def of(self, keys: Ints) -> Floats:
        return self.values[np.searchsorted(self.keys, keys)]


def shifted(propensity: Floats, factors: Floats) -> Floats:
    scaled = propensity * factors
    return scaled / scaled.sum(axis=1, keepdims=True)


def match_group_shares(propensity: Floats, arm: Ints, group: Ints) -> Floats:
    """Scale each group's odds until its propensities add up to its number in each arm (raking)."""
    place = np.unique(group, return_inverse=True)[1]

    def by_group(values: Floats) -> Floats:
        return np.column_stack([np.bincount(place, column) for column in values.T])

    observed = by_group(np.eye(propensity.shape[1])[arm])
    for _ in range(RAKING_ROUNDS):
        factors = observed / np.maximum(by_group(propensity), 1e-300)
        propensity = shifted(propensity, factors[place])
        if np.abs(factors[observed > 0] - 1).max() < 1e-9:
            break
    return propensity
