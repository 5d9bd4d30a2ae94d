"""Divide rows at random, by arm and by whole clusters. Outcomes play no part."""

import numpy as np

from r2p_cli.arrays import Ints, Mask

MOST_ROWS = 400_000
MOST_CELLS = 16_000_000


def sample_limit(columns: int) -> int:
    """The most rows whose covariates are held in memory at once."""
    return min(MOST_ROWS, MOST_CELLS // max(columns, 1))


def draw(arm: Ints, cluster: Ints | None, share: float, rng: np.random.Generator) -> Mask:
    """That share of each arm's rows, or of each kind of cluster."""
    strata = arm if cluster is None else _cluster_kinds(arm, cluster)
    drawn = np.zeros(len(strata), bool)
    for stratum in range(3):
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


def _cluster_kinds(arm: Ints, cluster: Ints) -> Ints:
    """0 for a cluster of controls, 1 for a mixed one, 2 for a treated one."""
    treated = np.bincount(cluster, arm)
    return (treated > 0).astype(int) + (treated == np.bincount(cluster))
