"""Divide rows at random, by arm and by whole clusters. Outcomes play no part."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.units import Units

MOST_ROWS = 400_000  # an estimator learns from so many in seconds
MOST_CELLS = 16_000_000  # 128 MB as numbers
ENOUGH_CLUSTERS = 150  # for the multiplier bootstrap, and for folds that hold every arm


@dataclass(frozen=True)
class HashSample:
    """The rows of a large table that are held in memory. A hash picks them, so none is listed."""

    seed: int
    row_share: float = 1.0
    cluster_share: float = 1.0

    @classmethod
    def of(cls, share: float, clusters: int, seed: int) -> "HashSample":
        """Of a few large clusters it takes many, and only some of their rows."""
        if not clusters or share == 1:
            return cls(seed, share)
        cluster_share = max(share, min(ENOUGH_CLUSTERS / clusters, 0.5))
        return cls(seed, share / cluster_share, cluster_share)

    @property
    def is_whole(self) -> bool:
        return self.row_share == self.cluster_share == 1

    @property
    def share(self) -> float:
        return self.row_share * self.cluster_share

    def widened(self, share: float, has_clusters: bool) -> "HashSample":
        """One that holds this one, at least that share of the rows, and whole clusters."""
        if has_clusters:
            return HashSample(self.seed, 1.0, max(share, self.cluster_share))
        return HashSample(self.seed, max(share, self.row_share))

    def copies(self, units: Units) -> Ints:
        """How many of each row's units it takes."""
        if units.count is None:
            taken = (uniform(units.row, self.seed) < self.row_share).astype(int)
        elif self.row_share == 1:
            taken = units.count.astype(int)
        else:
            from scipy.stats import binom

            draws = uniform(units.line, self.seed)
            taken = binom.ppf(draws, units.count, self.row_share).astype(int)
        if units.cluster is None:
            return taken
        return taken * (uniform(units.cluster, self.seed) < self.cluster_share)


def sample_limit(columns: int) -> int:
    """The most rows whose covariates are held in memory at once."""
    return min(MOST_ROWS, MOST_CELLS // max(columns, 1))


def draw(arm: Ints, cluster: Ints | None, share: float, rng: np.random.Generator) -> Mask:
    """That share of each arm's rows, or of each kind of cluster."""
    strata = arm if cluster is None else _cluster_kinds(arm, cluster)
    drawn = np.zeros(len(strata), bool)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        drawn[rng.choice(members, round(share * len(members)), replace=False)] = True
    return drawn if cluster is None else drawn[cluster]


def assign_folds(arm: Ints, cluster: Ints | None, rng: np.random.Generator) -> Ints:
    """Small tables need most of their rows in each training set; large ones need few fits."""
    count = 5 if len(arm) < 1_000 else 4 if len(arm) < 10_000 else 3 if len(arm) < 40_000 else 2
    if cluster is not None:
        cluster = np.unique(cluster, return_inverse=True)[1]
    strata = arm if cluster is None else _cluster_kinds(arm, cluster)
    shuffled = rng.permutation(len(strata))
    fold = np.empty(len(strata), np.int8)
    fold[shuffled[np.argsort(strata[shuffled], kind="stable")]] = np.arange(len(strata)) % count
    return fold if cluster is None else fold[cluster]


def number_clusters(keys: Ints | None) -> Ints | None:
    """By first appearance, so that the hash function and the column's type change nothing."""
    if keys is None:
        return None
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.int32)[codes]


def uniform(keys: Ints, seed: int) -> Floats:
    """A number in (0, 1) for each key, the same in any batch or process (SplitMix64)."""
    mixed = keys.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return ((mixed >> np.uint64(12)) + 0.5) / 2.0**52


def _cluster_kinds(arm: Ints, cluster: Ints) -> Ints:
    """1 for a cluster of several arms, and else twice the number of its arm."""
    one_arm = np.empty(cluster.max() + 1, int)
    one_arm[cluster] = arm
    return np.where(np.bincount(cluster, arm != one_arm[cluster]) > 0, 1, 2 * one_arm)
